"""Take the compiled copy of each step, as long as it gives what the model does."""

import logging
from collections.abc import Callable
from copy import deepcopy
from functools import cache
from typing import ParamSpec, TypeAlias, TypeVar

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.inference import compiled_phase, phase_filter
from rfloc.inference.compiled_step import compiled_step
from rfloc.inference.gaussians import Gaussians
from rfloc.inference.phase_filter import PhaseTrack
from rfloc.inference.problem import Problem
from rfloc.inference.specimen import phase_specimen, specimen
from rfloc.inference.step import Guesses, Posterior, step
from rfloc.model.link import Measurements
from rfloc.model.parameters import Parameters

Given = ParamSpec("Given")
Found = TypeVar("Found")
Step: TypeAlias = Callable[[Problem, Measurements, Gaussians, Guesses], Posterior]
Predict: TypeAlias = Callable[[PhaseTrack, float, float, Parameters], PhaseTrack]
Update: TypeAlias = Callable[[PhaseTrack, ComplexArray, float, Parameters], PhaseTrack]

log = logging.getLogger(__name__)


@cache
def fastest_step() -> Step:
    return _faster(step, compiled_step, *specimen())


@cache
def phase_steps() -> tuple[Predict, Update]:
    (track, gains), model = phase_specimen(), Parameters()
    return (
        _faster(phase_filter.predicted, compiled_phase.predicted, track, 0.02, 0.5, model),
        _faster(phase_filter.updated, compiled_phase.updated, track, gains, 0.02, model),
    )


def _faster(
    plain: Callable[Given, Found],
    compiled: Callable[Given, Found],
    *given: Given.args,
    **named: Given.kwargs,
) -> Callable[Given, Found]:
    # The copy goes last, as it may overwrite what it is given.
    if _alike(deepcopy(plain(*given, **named)), compiled(*given, **named)):
        return compiled
    log.warning("the model differs from its compiled copy, so fixes use the model, more slowly")
    return plain


def _alike(one: object, other: object) -> bool:
    if isinstance(one, tuple) and isinstance(other, tuple):
        return all(map(_alike, one, other))
    return (
        one == other
        if isinstance(one, str)
        else np.allclose(np.asarray(one), np.asarray(other), atol=1e-12)
    )
