"""The table of named methods: what `--method` chooses from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

from rfloc.base.errors import RflocError, suggest
from rfloc.base.units import FloatArray
from rfloc.inference.thesis import linear_least_squares, nonlinear_least_squares
from rfloc.pipeline import plugins
from rfloc.ranging.adaptive import music, mvdr
from rfloc.ranging.direct_path import DirectPath
from rfloc.ranging.ranger import Estimator
from rfloc.site.schema import Site

MethodChoice: TypeAlias = str | Estimator


@dataclass(frozen=True)
class Method:
    """What makes a site's estimator, or else the monograph's chain with one solver."""

    estimator: Callable[[Site], Estimator] | None = None
    thesis_solver: Callable[[FloatArray, FloatArray], FloatArray] | None = None


METHODS = {
    "default": Method(estimator=lambda site: DirectPath(site.model)),
    "music": Method(estimator=lambda _: music),
    "mvdr": Method(estimator=lambda _: mvdr),
    "thesis-lls": Method(thesis_solver=linear_least_squares),
    "thesis-nls": Method(thesis_solver=nonlinear_least_squares),
}


def method_named(name: MethodChoice, site: Site) -> Method:
    """One of ours, one that an installed package offers, or the user's own function."""
    if not isinstance(name, str):
        if not callable(name):
            raise RflocError(
                f"method is of the type {type(name).__name__}; give a name such as "
                '"default", or a function from a Channel to a list of Path'
            )
        return _users(plugins.name_of(name), name)
    if name not in METHODS:
        if name not in (offered := plugins.installed()):
            raise RflocError(f'there is no method "{name}"; {suggest(name, [*METHODS, *offered])}')
        return _users(name, plugins.load(name, offered[name]))
    if METHODS[name].thesis_solver and site.clock.mode != "shared":
        raise RflocError(
            f'method "{name}" assumes one clock for all, but clock.mode is "{site.clock.mode}"; '
            'use the method "default"'
        )
    return METHODS[name]


def check_has_channels(name: MethodChoice, site: Site) -> Callable[[Site], Estimator]:
    """What makes a method's estimator. The monograph's methods have none."""
    if (estimator_for := method_named(name, site).estimator) is None:
        raise RflocError(
            f'method "{name}" goes straight from samples to ranges, so it neither writes nor reads '
            "a channel file; choose another method"
        )
    return estimator_for


def check_has_track(name: MethodChoice, site: Site, track: bool) -> None:
    if method_named(name, site).thesis_solver or not track:
        raise RflocError(
            "--smooth needs a track, which --no-track and the monograph's methods lack; "
            "leave one of them out"
        )


def suspects(methods: Iterable[MethodChoice]) -> str:
    """For a message about a process that died: those methods that are not ours, if any."""
    names = (each if isinstance(each, str) else plugins.name_of(each) for each in methods)
    own = " or ".join(f'"{name}"' for name in dict.fromkeys(names) if name not in METHODS)
    return own and f"the method {own} may have ended or crashed it"


def _users(name: str, estimator: Estimator) -> Method:
    return Method(estimator=lambda _: plugins.Guarded(name, estimator))
