"""The units that a table's headings may name."""

import math

# By rfloc's own unit: how many of each unit make one of it.
PER_STANDARD = {
    "m": {
        "m": 1.0, "mm": 1e3, "cm": 1e2, "dm": 10.0, "km": 1e-3,
        "ft": 1 / 0.3048, "in": 1 / 0.0254, "yd": 1 / 0.9144,
    },
    "s": {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9},
    "deg": {"deg": 1.0, "rad": math.pi / 180},
}  # fmt: skip
NAMES = {
    "m": "metres", "mm": "millimetres", "cm": "centimetres", "dm": "decimetres",
    "km": "kilometres", "ft": "feet", "in": "inches", "yd": "yards",
    "s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds",
    "deg": "degrees", "rad": "radians",
}  # fmt: skip
UNIX_S = (9e8, 4.2e9)  # from 1998 to 2103: narrow enough to tell a count's unit by its size

_SPELLINGS = (
    {symbol: symbol for symbol in NAMES}
    | {
        spelling: symbol
        for symbol, name in NAMES.items()
        for plural in (name, name.replace("metre", "meter"))
        for spelling in (plural, plural.removesuffix("s"))
    }
    | {"foot": "ft", "inch": "in", "sec": "s", "secs": "s", "msec": "ms", "millis": "ms"}
    | {"\u03bcs": "us", "usec": "us", "micros": "us", "nsec": "ns", "nanos": "ns"}
)


def unit_named(word: str, standard: str) -> str | None:
    """The symbol of the unit that a word names, if that converts to `standard`."""
    symbol = _SPELLINGS.get(word)
    return symbol if symbol in PER_STANDARD.get(standard, ()) else None


def unix_unit(count: float) -> str | None:
    """The unit in which a count is a Unix time of our age, if there is one."""
    low_s, high_s = UNIX_S
    fitting = (unit for unit, per_s in PER_STANDARD["s"].items() if low_s < count / per_s < high_s)
    return next(fitting, None)
