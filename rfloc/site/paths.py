"""The type of a site key that names a file or a folder."""

from typing import Annotated, TypeAlias

from msgspec import Meta

# `load_site` expands `~` in such a value, and resolves it against the site file's folder.
FilePath: TypeAlias = Annotated[str, Meta(min_length=1, max_length=4096, extra={"path": True})]
