"""The table of named methods: what `--method` chooses from."""

from collections.abc import Callable
from dataclasses import dataclass

from rfloc.base.errors import RflocError, suggest
from rfloc.base.units import FloatArray
from rfloc.positioning.thesis import linear_least_squares, nonlinear_least_squares
from rfloc.ranging.adaptive import music, mvdr
from rfloc.ranging.first_path import Estimator, first_path
from rfloc.site.schema import Site


@dataclass(frozen=True)
class Method:
    """An estimator that feeds the robust fit, or else the monograph's chain with one solver."""

    estimator: Estimator | None = None
    thesis_solver: Callable[[FloatArray, FloatArray], FloatArray] | None = None


METHODS = {
    "default": Method(estimator=first_path),
    "music": Method(estimator=music),
    "mvdr": Method(estimator=mvdr),
    "thesis-lls": Method(thesis_solver=linear_least_squares),
    "thesis-nls": Method(thesis_solver=nonlinear_least_squares),
}


def method_named(name: str, site: Site) -> Method:
    if name not in METHODS:
        raise RflocError(f'there is no method "{name}"; {suggest(name, METHODS)}')
    if METHODS[name].thesis_solver and site.clock.mode != "shared":
        raise RflocError(
            f'method "{name}" assumes one clock for all, but clock.mode is "{site.clock.mode}"; '
            'use the method "default"'
        )
    return METHODS[name]
