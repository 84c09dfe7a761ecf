"""Checks of the arguments that the API's functions share."""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from rfloc.base.arguments import expect
from rfloc.base.errors import RflocError
from rfloc.files.calibration import Calibration
from rfloc.pipeline.methods import MethodChoice, check_has_track, method_named
from rfloc.records.fix import Fix
from rfloc.site.schema import Site

T = TypeVar("T")


def check_site(
    site: Site, calibration: Calibration | None = None, name: str = "calibration"
) -> None:
    expect("site", site, (Site,), "give first what rfloc.load_site returns")
    if calibration is not None:
        remedy = "give what rfloc.load_calibration or rfloc.calibrate returns"
        expect(name, calibration, (Calibration,), remedy)


def check_solving(
    site: Site, method: MethodChoice, track: bool = True, smooth: bool = False
) -> None:
    method_named(method, site)
    check_flag("track", track)
    check_flag("smooth", smooth)
    if smooth:
        check_has_track(method, site, track)


def check_flag(name: str, value: bool) -> None:
    expect(name, value, (int, np.bool_), "give True or False")


def check_raw(raw: str | None) -> None:
    expect("raw", raw, (str, type(None)), 'give a sample type, such as "cf32_le"')


def columns_of(columns: Iterable[str]) -> list[str]:
    remedy = 'give a list of what --column takes, such as ["ap=id", "range_mm"]'
    return list(each_of("columns", columns, (str,), remedy))


def conventions_of(conventions: Iterable[str], examples: str = '"clockwise"') -> list[str]:
    remedy = f"give a list of what --convention takes, such as [{examples}]"
    return list(each_of("conventions", conventions, (str,), remedy))


def count_of(name: str, value: int) -> int:
    expect(name, value, (numbers.Integral,), "give a whole number")
    return int(value)


def each_fix(fixes: Iterable[Fix]) -> Iterator[Fix]:
    remedy = "give a list of Fix, such as rfloc.replay or rfloc.solve yields"
    return each_of("fixes", fixes, (Fix,), remedy)


def each_of(name: str, values: Iterable[T], kinds: tuple[type, ...], remedy: str) -> Iterator[T]:
    """The values, each checked as it comes."""
    if isinstance(values, (str, bytes, Mapping, *kinds)) or not isinstance(values, Iterable):
        raise RflocError(f"{name} is of the type {type(values).__name__}; {remedy}")

    def checked(index: int, value: T) -> T:
        expect(f"{name}[{index}]", value, kinds, remedy)
        return value

    return (checked(*each) for each in enumerate(values))
