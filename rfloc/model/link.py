"""How likely a link's measurements are, if the UE is at a given pose.

An AP reports a few rival *peaks*, each a guess at the direct path. On a clear link one of them is
right, and each of its quantities errs by Student's t. On a blocked link the range is too long and
the direction vague, which is one more peak:

    p(link | pose) = nonsense + sum over peaks of  share * product of  t(measured - expected)

Axes are always in the order (quantity, peak, link, pose), and an array leaves out those that it
does not vary along.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from rfloc.base.units import BoolArray, FloatArray
from rfloc.model.geometry import COSINES, RANGE, Geometry, Sight
from rfloc.model.parameters import Parameters

GROWTH_RANGE_M = 10.0  # at which a calibration states `growth_m`
POOLED = 2.0  # what the whole site's errors count for, beside one AP's own

Number = TypeVar("Number", float, FloatArray)


class Measurements(NamedTuple):
    """What the APs said of one UE in one epoch.

    Attributes:
        measured: Whether a link has that quantity, shape (quantity, link).
        shares: Each peak's chance of being the direct path, shape (peak, link); the likeliest
            comes first, and a link with fewer peaks than others has shares of 0.
        values, variances: Shape (quantity, peak, link).
        typical: A typical link's variance, shape (quantity,).
        growth_m, late_m: From each AP's calibration, shape (link,): see `site_errors`.
        is_line: Whether the AP's antennas are on one line, shape (link,).
    """

    geometry: Geometry
    measured: BoolArray
    shares: FloatArray
    values: FloatArray
    variances: FloatArray
    typical: FloatArray
    growth_m: FloatArray
    late_m: FloatArray
    is_line: BoolArray


class Weighed(NamedTuple):
    """Links against poses.

    Attributes:
        log_likelihoods: Shape (link, pose).
        misfits: How far those lie under that of a link without errors; likewise.
        chances: Of each peak's being the right one, shape (peak, link, pose).
        scores: The log-likelihood's derivative by each expected quantity, (quantity, link, pose).
        weights: What least squares must give each quantity to have that derivative; likewise.
    """

    log_likelihoods: FloatArray
    misfits: FloatArray
    chances: FloatArray
    scores: FloatArray
    weights: FloatArray


def site_errors(distances_m: Number, cosines: Number) -> tuple[Number, Number]:
    """How much of a calibration's `growth_m` and `late_m` a range has.

    Far from an AP, or far off its antennas' beam, the direct path sinks under the first echoes,
    which then pass for it. `cosines` are to a line array, and 0 for any other.
    """
    sideways = (cosines * cosines) ** 2
    return distances_m * (1 + sideways) / (2 * GROWTH_RANGE_M), sideways


def weigh(
    links: Measurements, seen: Sight, added: FloatArray, walled: BoolArray, model: Parameters
) -> Weighed:
    """Weigh the poses of which `seen` is the sight.

    Args:
        added: Variances beyond those stated; broadcasts to (quantity, link, pose).
        walled: Whether a wall stands in the way; broadcasts to (link, pose).
    """
    cosines = seen.quantities[1:2].sum(axis=0) * links.is_line[:, None]
    grown, late = site_errors(seen.distances_m, cosines)
    peaks = [*range(len(links.shares)), 0]  # the blocked one comes last, and starts as the first
    errors = links.values[:, peaks, :, None] - seen.quantities[:, None]
    errors[RANGE] -= links.late_m[:, None] * late

    # The variances of values that are under the truth, and over it.
    short = links.variances[:, peaks, :, None] + added[:, None] + np.zeros_like(errors)
    short[RANGE] += (links.growth_m[:, None] * grown) ** 2
    short[COSINES, -1] += model.blocked_cosine**2
    long = short.copy()
    long[RANGE, -1] += model.detour_m**2

    blocked = np.where(walled, model.walled_share, model.blocked_share) + np.zeros_like(late)
    shares = np.concatenate([links.shares[..., None] * (1 - blocked), blocked[None]])
    measured = links.measured[:, None, :, None]
    widths = (np.sqrt(short) + np.sqrt(long)) / (2 * student_peak(model.freedom))
    heights = shares / widths.prod(axis=0, where=measured)

    # Student's t with n degrees of freedom falls as (1 + error^2 / (n variance))^-((n + 1) / 2).
    precisions = measured / (model.freedom * np.where(errors > 0, long, short))
    falls = 1 / (1 + precisions * errors**2)
    densities = heights * falls.prod(axis=0) ** ((model.freedom + 1) / 2)
    likelihoods = densities.sum(axis=0) + model.nonsense
    weights = (model.freedom + 1) * precisions * falls * densities / likelihoods
    return Weighed(
        log_likelihoods=np.log(likelihoods),
        misfits=np.log(heights.sum(axis=0) / likelihoods),
        chances=densities / likelihoods,
        scores=(weights * errors).sum(axis=1),
        weights=weights.sum(axis=1),
    )


def student_peak(freedom: float) -> float:
    """The density of Student's t at 0."""
    return math.gamma((freedom + 1) / 2) / math.gamma(freedom / 2) / math.sqrt(freedom * math.pi)


def student_log_density(errors: FloatArray, variances: FloatArray, freedom: float) -> FloatArray:
    """Of one quantity on a clear link."""
    falls = np.log1p(errors**2 / (freedom * variances)) * (freedom + 1) / 2
    return np.asarray(math.log(student_peak(freedom)) - np.log(variances) / 2 - falls)


def extra_sigmas(errors: FloatArray, sigmas: FloatArray, model: Parameters) -> FloatArray:
    """By AP, the likeliest sigma to add to the stated ones, for errors (point, AP) or NaN."""
    extras, heard = np.geomspace(1e-3, 30, 120), np.isfinite(errors)
    variances = np.broadcast_to(sigmas, errors.shape)[heard] ** 2 + extras[:, None] ** 2
    logs = student_log_density(errors[heard], variances, model.freedom)
    by_ap = logs @ np.eye(errors.shape[1])[heard.nonzero()[1]]
    return np.asarray(extras[np.argmax(by_ap + POOLED * by_ap.mean(axis=1, keepdims=True), axis=0)])


def student_information(model: Parameters) -> float:
    """The Fisher information of Student's t, against a Gaussian's of the same scale."""
    return (model.freedom + 1) / (model.freedom + 3)
