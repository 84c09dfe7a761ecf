"""Estimators that users wrote: find them, and hold them to what the rest of the chain expects."""

import hashlib
import importlib
import math
import numbers
import pathlib
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from rfloc.base.errors import RflocError
from rfloc.pipeline import exits
from rfloc.ranging.ranger import Estimator
from rfloc.records.channel import Channel
from rfloc.records.report import Path

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "rfloc.estimators"
MAX_DELAY_S = 1e-3  # 300 km: more than this is in metres, taps or nanoseconds

_RETURN = "return a list of at least one rfloc.Path"
_UNITS = {
    "delay_s": "give seconds from the channel's origin",
    "delay_sigma_s": "give a standard deviation in seconds, above 0",
    "cosine": "give the cosine of the angle to the channel's axis, or None",
    "cosine_sigma": "give a standard deviation above 0",
    "weight": "give odds, not their logarithm",
}


def installed() -> dict[str, list["EntryPoint"]]:
    """The estimators that installed packages offer, by name."""
    from importlib.metadata import entry_points  # slow to import, and seldom needed

    found: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=GROUP):
        found.setdefault(point.name, []).append(point)
    return found


def load(name: str, points: list["EntryPoint"]) -> Estimator:
    if len(targets := sorted({point.value for point in points})) > 1:
        raise RflocError(
            f'method "{name}" is offered as both {targets[0]} and {targets[1]}; rename one, or '
            "uninstall its package"
        )
    try:
        with exits.caught(f'method "{name}", while being loaded from {targets[0]},'):
            estimator: Estimator = points[0].load()
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise RflocError(
            f'method "{name}" cannot be loaded from {targets[0]}: {_described(error)}; mend it, or '
            "install its package again"
        ) from error
    if not callable(estimator):
        raise RflocError(f'method "{name}": {targets[0]} is not a function; point it at one')
    return estimator


def code_digest(name: str) -> str:
    """Of the module that offers an installed estimator, so that an edit to it is noticed."""
    module = importlib.import_module(installed()[name][0].module)
    source = pathlib.Path(module.__file__ or "")
    return hashlib.sha256(source.read_bytes() if source.is_file() else b"").hexdigest()


def name_of(estimator: Estimator) -> str:
    named = getattr(estimator, "func", estimator)  # a partial has no name of its own
    return str(getattr(named, "__name__", type(named).__name__))


@dataclass(frozen=True)
class Guarded:
    """A user's estimator, which gets its own copy of each channel and whose answers are checked."""

    name: str
    estimator: Estimator

    def __call__(self, channel: Channel) -> list[Path]:
        if channel.antennas_m is None:
            channel = channel.best_antenna()
        values = {field.name: getattr(channel, field.name) for field in fields(channel)}
        copies: dict[str, Any] = {k: v.copy() for k, v in values.items() if type(v) is np.ndarray}
        try:
            with exits.caught(f'method "{self.name}"'):
                found: object = self.estimator(replace(channel, **copies))
                listable = isinstance(found, Iterable) and not isinstance(found, str | Mapping)
                paths = list(found) if isinstance(found, Iterable) and listable else [found]
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raise self._error(channel, f"raised {_described(error)}; mend it") from error
        if not paths:
            raise self._error(channel, f"returned no path; {_RETURN}, with wide sigmas if in doubt")
        checked = [self._checked(channel, path) for path in paths]
        if all(path.weight == 0 for path in checked):
            raise self._error(channel, "gave every path the weight 0; give the likeliest one 1")
        return checked

    def _checked(self, channel: Channel, path: object) -> Path:
        if not isinstance(path, Path):
            raise self._error(channel, f"returned the type {type(path).__name__}; {_RETURN}")
        values = {name: _plain(value) for name, value in msgspec.structs.asdict(path).items()}
        try:
            checked = msgspec.convert(values, Path)
        except msgspec.ValidationError as error:
            name = str(error).rpartition("$.")[2].partition("[")[0].rstrip("`")
        else:
            late = (
                each for each in ("delay_s", "delay_sigma_s") if abs(values[each]) > MAX_DELAY_S
            )
            if not (name := next(late, "")):
                return checked
        remedy = _UNITS.get(name, "see Path in docs/python.md")
        raise self._error(channel, f"returned a path with {name} = {values[name]!r:.40}; {remedy}")

    def _error(self, channel: Channel, what: str) -> RflocError:
        when = "" if math.isnan(channel.time_s) else f" at {channel.time_s:.3f} s"
        return RflocError(
            f'method "{self.name}", given "{channel.tx}" as "{channel.ap}" heard it{when}, {what}'
        )


def _plain(value: object) -> Any:
    """NumPy's numbers as Python's, which are all that a message can hold."""
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return float(value) if isinstance(value, numbers.Real) else value


def _described(error: BaseException) -> str:
    """The error, and the line of the user's own function that led to it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if "importlib" not in frame.filename]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    if isinstance(error, SystemExit):
        return f"SystemExit({error.code!r}), which would end the whole program{where}"
    return f"{type(error).__name__}: {error}{where}"
