"""The table of named methods: what `--method` chooses from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from rfloc.base.errors import RflocError, suggest
from rfloc.base.units import FloatArray
from rfloc.positioning.thesis import linear_least_squares, nonlinear_least_squares
from rfloc.ranging.adaptive import music, mvdr
from rfloc.ranging.first_path import first_path
from rfloc.ranging.ranger import Estimator
from rfloc.ranging.site_tones import on_site_tones
from rfloc.site.schema import Site


@dataclass(frozen=True)
class Method:
    """What makes a site's estimator, or else the monograph's chain with one solver."""

    estimator: Callable[[Site], Estimator] | None = None
    thesis_solver: Callable[[FloatArray, FloatArray], FloatArray] | None = None


METHODS = {
    "default": Method(estimator=partial(on_site_tones, first_path)),
    "music": Method(estimator=partial(on_site_tones, music)),
    "mvdr": Method(estimator=partial(on_site_tones, mvdr)),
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
