"""Read a site file."""

import tomllib
from pathlib import Path

import msgspec

from rfloc.errors import RflocError
from rfloc.site.schema import Site


def load_site(path: str | Path) -> Site:
    """Read and check a site file."""
    try:
        return msgspec.convert(tomllib.loads(Path(path).read_text("utf-8")), Site)
    except (OSError, ValueError, msgspec.ValidationError) as error:
        raise RflocError(f"{path}: {error}") from None
