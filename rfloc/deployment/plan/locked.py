"""How well a walk that follows the carrier's phase is placed, under `rfloc.model.phase`.

A link's direction turns by about a radian while a UE walks as far as it is from the antenna. Over
that walk the link's length is known but for a constant, so it counts as a range that errs by

    tape^2 + (wander^2 distance + phase^2) / k^2

To the place's error comes the lag that all links share.
"""

import math

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.deployment.plan import variances
from rfloc.deployment.plan.budget import Budget
from rfloc.inference.phase_links import MOST_LINKS
from rfloc.inference.phase_lock import BETTER
from rfloc.model.bounds import horizontal_variance_m2, link_information
from rfloc.model.geometry import OFFSET
from rfloc.model.phase import caution, clear_links, wander_variances
from rfloc.site.schema import Site

MOST_STEP_WAVELENGTHS = 1.2  # that a UE may walk between epochs
CAUTION_POWER = 0.75  # errors grow less than the ellipse does, as a track outlasts a weak place


def too_slow(site: Site) -> str | None:
    """What to tell of a coherent site whose epochs are too far apart for a walk to lock."""
    least_hz = site.model.speed_m_per_s / (MOST_STEP_WAVELENGTHS * site.signal.wavelength_m)
    if site.clock.epoch_rate_hz >= least_hz:
        return None
    return (
        f"a walk needs {math.ceil(least_hz)} epochs a second to lock to the phase, and the site "
        f"has {site.clock.epoch_rate_hz:g}; raise clock.epoch_rate_hz, to 100 if the hosts keep up"
    )


def locked_error_m(budget: Budget, known: FloatArray, tracked_m: FloatArray) -> FloatArray:
    """Horizontal and RMS, by place, given the prior information and the error without phases."""
    site, distances_m = budget.site, budget.distances_m
    model, wavelength_m = site.model, site.signal.wavelength_m
    if too_slow(site):
        return tracked_m
    phases = variances.from_echoes(budget).plus(variances.from_noise(budget)).phase
    near = distances_m <= np.sort(distances_m, axis=1)[:, :MOST_LINKS][:, -1:]
    phases = np.where(near & (budget.margins_db >= 0), phases + model.least_phase_rad**2, np.inf)
    turned = wander_variances(distances_m, model) * distances_m + phases
    ranges_m2 = model.tape_m**2 + turned * (wavelength_m / math.tau) ** 2
    no_arrays = np.zeros((len(site.aps), 3, 3))
    information = link_information(budget.towards_m, no_arrays, ranges_m2, phases).sum(axis=-1)
    information[:OFFSET, :OFFSET] += known[:OFFSET, :OFFSET]
    information[OFFSET, OFFSET] += 1e-6  # the UE's carrier is free, whatever its clock
    cautions = [
        caution(clear_links(*own, model), model) for own in zip(phases, distances_m, strict=True)
    ]
    locked_m2 = np.power(cautions, 2 * CAUTION_POWER) * horizontal_variance_m2(information)
    locked_m2 += model.lag_m**2
    return np.where(locked_m2 < BETTER * tracked_m**2, np.sqrt(locked_m2), tracked_m)
