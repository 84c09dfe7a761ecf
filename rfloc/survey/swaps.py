"""Find two cables of a stripe that are swapped, before any delay or place of the UE is known.

Levels alone tell where along the wall a UE is. In dB, over the distance d to an antenna,

    level = the epoch's own + the antenna's own - 20 log10 d

Two cables are swapped if the levels fit that far better with their antennas exchanged.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from statistics import fmean

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.inference.cables import swap_trouble
from rfloc.records.raw import Received
from rfloc.site.arrays import Array, arrays_of, is_stripe
from rfloc.site.schema import Ap, Site
from rfloc.survey.stripes import divided

MOST_EPOCHS, LEAST_EPOCHS = 150, 15
NEIGHBOURS, LEAST_HEARD = 16, 4  # arrays that are asked, and that an epoch needs
CELLS, BEYOND_M = 600, 5.0  # on which the UE may be, up to so far past those arrays
STATED_WORTH = 10.0  # the epochs for which an antenna's stated loss counts
BETTER = 1.0  # the misfit that an exchange must save in each epoch, in one level's variances

Epoch = dict[str, Received]
Pair = tuple[Array, Array]


def swapped_pairs(site: Site, epochs: Sequence[Epoch]) -> list[Pair]:
    """Those that the UE has passed. One pair can make another look swapped, so each is left out
    before the next is sought."""
    stripes, found = [ap for ap in site.aps if is_stripe(site, ap)], list[Pair]()
    epochs = epochs[:: len(epochs) // MOST_EPOCHS + 1]
    while stripes:
        heard = [divided(site, without(epoch, found)) for epoch in epochs]
        saved, pair = max((_likeliest(site, ap, heard) for ap in stripes), key=lambda each: each[0])
        if saved < BETTER:
            break
        found.append(pair)
        stripes.remove(site.ap(pair[0].radio))
    return found


def without(epoch: Epoch, pairs: Sequence[Pair]) -> Epoch:
    """With those arrays deaf."""
    for array in (array for pair in pairs for array in pair if array.radio in epoch):
        stamps, channels = epoch[array.radio]
        kept = {tx: replace(each, response=each.response.copy()) for tx, each in channels.items()}
        for channel in kept.values():
            channel.response[[*array.antennas]] = 0
        epoch = epoch | {array.radio: Received(stamps, kept)}
    return epoch


def warning_of(one: Array, other: Array) -> str:
    cause = swap_trouble(one, other).cause
    return f'ap "{one.radio}": {cause}; swap their cables at the radio, and calibrate again'


def _levels_db(site: Site, arrays: Sequence[Array], heard: Sequence[Epoch]) -> FloatArray:
    """Shape (epoch and UE, array), or NaN; at the radio."""
    levels_db = np.full((len(heard), len(site.ues), len(arrays)), np.nan)
    for epoch, ue, array in np.ndindex(levels_db.shape):
        received = heard[epoch].get(arrays[array].ap.id)
        if received and (channel := received.channels.get(site.ues[ue].id)):
            levels_db[epoch, ue, array] = channel.level_db
    return np.asarray(levels_db[np.isfinite(levels_db).sum(axis=2) >= LEAST_HEARD])


def _expected_db(site: Site, arrays: Sequence[Array]) -> FloatArray:
    """Shape (cell, array)."""
    places_m = np.array([each.ap.position_m for each in arrays])
    floor_m = np.transpose([site.area.x_m, site.area.y_m])
    low_m = np.clip(places_m[:, :2].min(axis=0) - BEYOND_M, *floor_m)
    high_m = np.clip(places_m[:, :2].max(axis=0) + BEYOND_M, *floor_m)
    step_m = math.sqrt(np.prod(high_m - low_m + 0.1) / CELLS)
    sides_m = map(np.arange, low_m, high_m + step_m / 2, (step_m, step_m))
    cells_m = np.stack(np.meshgrid(*sides_m, site.ues[0].middle_height_m), axis=-1).reshape(-1, 3)
    distances_m = np.linalg.norm(cells_m[:, None] - places_m, axis=2) + 0.1
    losses_db = [fmean(each.ap.cable_losses_db(site.signal.carrier_hz)) for each in arrays]
    return np.asarray(-20 * np.log10(distances_m) - losses_db)


def _likeliest(site: Site, ap: Ap, heard: Sequence[Epoch]) -> tuple[float, Pair]:
    """The stripe's best exchange, after what it saves: see BETTER."""
    own, others = arrays_of(site, ap), [each for each in arrays_of(site) if each.radio != ap.id]
    others.sort(key=lambda each: math.dist(each.ap.position_m, ap.position_m))
    arrays = [*own, *others[: max(NEIGHBOURS - len(own), 0)]]
    if len(levels_db := _levels_db(site, arrays, heard)) < LEAST_EPOCHS:
        return 0.0, (own[0], own[1])
    expected_db, misfits = _expected_db(site, arrays), {}
    for one, other in combinations(range(len(own)), 2):
        exchanged_db = levels_db.copy()
        exchanged_db[:, [one, other]] = levels_db[:, [other, one]]
        misfits[own[one], own[other]] = _misfit(exchanged_db, expected_db)
    pair = min(misfits, key=misfits.__getitem__)
    saved = _misfit(levels_db, expected_db) / misfits[pair] - 1
    return saved * np.count_nonzero(np.isfinite(levels_db)) / len(levels_db), pair


def _misfit(levels_db: FloatArray, expected_db: FloatArray) -> float:
    """The sum of squares. The UE's best cells and the antennas' own terms are found in turn."""
    heard, own_db = np.isfinite(levels_db), np.zeros(levels_db.shape[1])
    counts = heard.sum(axis=1, keepdims=True)
    for _ in range(3):
        rest_db = np.where(heard, levels_db - own_db, 0.0)
        sums = rest_db.sum(axis=1, keepdims=True) - heard @ expected_db.T
        squares = heard @ (expected_db**2).T - 2 * rest_db @ expected_db.T - sums**2 / counts
        errors_db = heard * (rest_db - expected_db[squares.argmin(axis=1)])
        errors_db -= heard * errors_db.sum(axis=1, keepdims=True) / counts
        own_db += errors_db.sum(axis=0) / (heard.sum(axis=0) + STATED_WORTH)
    return float(np.sum(errors_db**2))
