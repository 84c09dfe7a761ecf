"""What a survey's range and angle errors say about each AP, under the model of `rfloc.model.link`.

Arrays have the shape (point, AP), with NaN where an AP did not hear a point.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from rfloc.base.units import FloatArray
from rfloc.model.geometry import RANGE, Geometry, Sight
from rfloc.model.link import Measurements, Weighed, site_errors, weigh
from rfloc.model.parameters import Parameters
from rfloc.records.report import SiteErrors

LATEST_M = 1.4  # more would be no lateness, but a wrong place or facing


class Survey(NamedTuple):
    """What the fits need besides the errors.

    Attributes:
        distances_m, cosines: True ones. Cosines are to line arrays, and else 0.
        free_offsets: Whether each point's ranges have an unknown offset of their own.
    """

    distances_m: FloatArray
    cosines: FloatArray
    free_offsets: bool
    model: Parameters


def fit_biases(
    errors_m: FloatArray, sigmas_m: FloatArray, free_offsets: bool, model: Parameters
) -> tuple[FloatArray, FloatArray]:
    """Split errors into each AP's bias, each point's own offset if `free_offsets`, and the rest.

    Returns:
        The biases, shape (AP,), 0 for an AP that heard nothing; and the rest.
    """
    biases_m, _, rest_m = _fit(errors_m, sigmas_m, 0 * errors_m, free_offsets, model)
    return biases_m, rest_m


def fit_site_errors(errors_m: FloatArray, sigmas_m: FloatArray, survey: Survey) -> SiteErrors:
    """By maximum likelihood, for all APs together."""
    from scipy.optimize import minimize  # slow to import, and only a calibration needs it

    heard, model = np.isfinite(errors_m), survey.model
    grown, late = site_errors(survey.distances_m, survey.cosines)

    def variances(sizes_m: FloatArray) -> FloatArray:
        return np.asarray(sigmas_m**2 + sizes_m[0] ** 2 + (sizes_m[1] * grown) ** 2)

    def cost(sizes_m: FloatArray, rest_m: FloatArray) -> float:
        own = variances(sizes_m)
        total = -_weighed(rest_m[heard], own[heard], model).log_likelihoods.sum()
        if survey.free_offsets:  # each was fitted, and so makes its point's errors look smaller
            total += np.log(np.sum(1 / own, axis=1, where=heard) + 1e-9).sum() / 2
        return float(total)

    sizes_m, late_m = np.zeros(2), 0.0
    for _ in range(2 * bool(heard.any())):
        _, late_m, rest_m = _fit(
            errors_m, variances(sizes_m) ** 0.5, late, survey.free_offsets, model
        )
        start_m = np.full(2, np.nanmedian(np.abs(rest_m)) + 1e-3)
        sizes_m = np.abs(minimize(cost, start_m, (rest_m,), "Nelder-Mead", tol=2e-3).x)
    extra_m, growth_m = sizes_m.clip(0, 1e3).round(3).tolist()
    return SiteErrors(extra_m, growth_m, round(late_m, 3))


def _fit(
    errors_m: FloatArray,
    sigmas_m: FloatArray,
    late: FloatArray,
    free_offsets: bool,
    model: Parameters,
) -> tuple[FloatArray, float, FloatArray]:
    """Fit error = bias[AP] + offset[point] + late_m * late + rest; return biases, late_m, rest."""
    from scipy.optimize import minimize

    heard = np.isfinite(errors_m)
    (count, aps), (point, ap) = heard.shape, np.nonzero(heard)
    biases_m: FloatArray = np.zeros(aps)
    if not heard.any():
        return biases_m, 0.0, errors_m
    for _ in range(4):  # a median polish gives a start that no outlier has pulled
        offsets_m = free_offsets * _medians(errors_m - biases_m, heard)
        biases_m = _medians(errors_m.T - offsets_m, heard.T)
    rest_m = (errors_m - offsets_m[:, None] - biases_m)[heard]
    # Until the errors' own size is known, any link may have half the median one.
    variances = sigmas_m[heard] ** 2 + (0.01 + np.median(np.abs(rest_m)) / 2) ** 2
    design = np.column_stack([np.eye(aps)[ap], free_offsets * np.eye(count)[point], late[heard]])
    units_m = (1 / variances @ design**2 + LATEST_M**-2) ** -0.5  # each unknown's own sigma
    design *= units_m

    def cost(moves: FloatArray) -> tuple[float, FloatArray]:
        found = _weighed(rest_m - design @ moves, variances, model)
        return -float(found.log_likelihoods.sum()), -found.scores[RANGE, :, 0] @ design

    bounds = [(None, None)] * (aps + count) + [(0, LATEST_M / units_m[-1])]
    moves = minimize(cost, 0 * units_m, jac=True, bounds=bounds, tol=1e-6).x
    biases_m = biases_m + (moves * units_m)[:aps]
    if free_offsets:  # only differences are known: keep the biases small
        biases_m = (biases_m - np.median(biases_m[heard.any(axis=0)])) * heard.any(axis=0)
    left_m = np.full(heard.shape, np.nan)
    left_m[heard] = rest_m - design @ moves
    return biases_m, float(moves[-1] * units_m[-1]), left_m


def _weighed(errors_m: FloatArray, variances: FloatArray, model: Parameters) -> Weighed:
    """Ranges that err by so much, each as a link with one peak."""
    zeros, nowhere = np.zeros(errors_m.size), np.zeros((0, 3, 0))
    links = Measurements(
        Geometry(nowhere, nowhere),
        measured=np.ones((1, zeros.size), bool),
        shares=np.ones((1, zeros.size)),
        values=errors_m[None, None],
        variances=variances[None, None],
        typical=np.ones(1),
        growth_m=zeros,
        late_m=zeros,
        is_line=zeros > 0,
    )
    seen = Sight(zeros[:, None], nowhere, zeros[None, :, None])
    model = replace(model, freedom=model.survey_freedom)
    return weigh(links, seen, np.zeros((1, 1, 1)), np.array(False), model)


def _medians(values: FloatArray, heard: NDArray[np.bool_]) -> FloatArray:
    """Of what was heard in each row."""
    counts, ranked = heard.sum(axis=1), np.sort(np.where(heard, values, np.inf), axis=1)
    middles = np.take_along_axis(ranked, np.column_stack([(counts - 1) // 2, counts // 2]), axis=1)
    return np.where(counts > 0, middles.mean(axis=1), 0.0)
