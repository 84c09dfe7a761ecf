"""What every section of the site file has in common."""

from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

# Keeps out NaN and infinity, yet admits map coordinates such as UTM.
Metres: TypeAlias = Annotated[float, Meta(ge=-1e7, le=1e7)]
Point: TypeAlias = tuple[Metres, Metres, Metres]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A TOML table. Checks go in `__post_init__`, and raise a ValueError that gives the remedy."""


def check_names(**names: str | None) -> None:
    """For each key whose value goes into a unit, a script, a file's name or a log."""
    for key, name in names.items():
        if name is not None and not (name.isprintable() and name == name.strip()):
            raise ValueError(f"{key} {name!r} has a control character or an outer space; remove it")
