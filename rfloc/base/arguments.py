"""Refuse an argument of the wrong kind at once, and say what to give in its place."""

import os
from pathlib import Path

from rfloc.base.errors import RflocError


def expect(name: str, value: object, kinds: tuple[type, ...], remedy: str) -> None:
    if not isinstance(value, kinds):
        raise RflocError(f"{name} is of the type {type(value).__name__}; {remedy}")


def path_of(name: str, value: str | Path, remedy: str = "give a path") -> Path:
    expect(name, value, (str, os.PathLike), remedy)
    return Path(value)
