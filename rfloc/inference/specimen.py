"""Made-up epochs that reach every part of the model, to compare each step with its copy."""

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.inference.gaussians import Gaussians
from rfloc.inference.phase_filter import PhaseTrack
from rfloc.inference.problem import Problem
from rfloc.inference.step import Guesses
from rfloc.inference.strengths import Strengths
from rfloc.model.floor import floor_of
from rfloc.model.geometry import POSE, Geometry
from rfloc.model.link import Measurements
from rfloc.model.motion import FREE_OFFSET_M, STATE, Mover
from rfloc.model.parameters import Parameters
from rfloc.model.phase import LINK, UE


def specimen(
    seed: int = 0, quantities: int = 3
) -> tuple[Problem, Measurements, Gaussians, Guesses]:
    """The arguments of a step, drawn at random."""
    rng, links, peaks, count = np.random.default_rng(seed), 6, 3, 4
    floor = floor_of([(-1, -1), (1, -1), (1, 1), (-1, 1)], [[(0, 0), (0.5, 0), (0, 0.5)]])
    mover = Mover(0.1, 0.3 if seed % 2 else FREE_OFFSET_M)
    measurements = Measurements(
        Geometry(rng.normal(0, 2, (3, links)), rng.normal(0, 0.6, (quantities - 1, 3, links))),
        measured=rng.random((quantities, links)) < 0.8,
        shares=rng.random((peaks, links)) * (rng.random((peaks, links)) < 0.8),
        values=rng.normal(1, 2, (quantities, peaks, links)),
        variances=rng.uniform(0.01, 1, (quantities, peaks, links)),
        typical=np.ones(quantities),
        growth_m=rng.random(links),
        late_m=rng.random(links),
        is_line=rng.random(links) < 0.5,
    )
    roots, means = rng.normal(size=(count, STATE, STATE)), rng.normal(size=(count, STATE))
    priors = Gaussians(rng.normal(size=count), means, roots @ roots.mT + np.eye(STATE))
    guesses = Guesses(
        states=rng.normal(size=(count, STATE)),
        added=rng.random((count, quantities)),
        walled=rng.random((links, count)) < 0.3,
        bounding=rng.random((count, len(floor.normals))) < 0.8,
        off_m=0.4,
        sigma_m=0.2,
        share=0.7,
    )
    return (
        Problem(Parameters(), floor, mover, np.zeros(3), np.eye(POSE)),
        measurements,
        priors,
        guesses,
    )


def phase_specimen(seed: int = 0, links: int = 7) -> tuple[PhaseTrack, ComplexArray]:
    """A track, and gains of which the first is missing."""
    rng, size = np.random.default_rng(seed), UE + LINK * links
    state, roots = rng.normal(0, 0.3, size), rng.normal(0, 0.01, (size, size))
    means, gains = rng.normal(size=(2, links, 2)) @ [1, 1j]
    track = PhaseTrack(
        wavenumber=20.0,
        state=state,
        covariance=roots @ roots.T,
        last_velocity=rng.normal(size=3),
        pace=rng.normal(0, 0.2, 3),
        ids=tuple(map(str, range(links))),
        radios=rng.integers(3, size=links),
        antennas_m=rng.normal(0, 9, (links, 3)),
        strengths=Strengths(means, rng.random(links), rng.random(links)),
        age_m=1.0,
    )
    return track, gains * (np.arange(links) > 0)
