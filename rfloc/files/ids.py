"""Match an id in someone's file to the site's."""

import re
from collections.abc import Mapping
from typing import TypeVar

from rfloc.base.text import folded

T = TypeVar("T")

_FLOAT = re.compile(r"[0-9]{1,9}\.[0-9]*(?:e\+?[0-9]{1,2})?")


def find_id(text: str, by_folded_id: Mapping[str, T]) -> T | None:
    """In any letter case. NumPy, pandas and MATLAB save the id 3 as 3.0 or 3.00e+00."""
    key = folded(text)
    if key not in by_folded_id and _FLOAT.fullmatch(key) and float(key).is_integer():
        key = str(int(float(key)))
    return by_folded_id.get(key)
