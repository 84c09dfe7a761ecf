"""How Wi-Fi tools lay out a channel's tones.

A channel changes little from one tone to the next, once its mean delay is taken out. So the misfit
is the largest step between neighbours, where most looks have one, against the usual step.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from rfloc.base.units import BoolArray, ComplexArray, FloatArray, IntArray
from rfloc.conventions.case import Case, Step, mapping
from rfloc.conventions.trial import Convention, Misfit, Table
from rfloc.files.channels.reader import StoredEpoch

LEAST_TONES, MOST_LOOKS = 16, 100
LEAST_STEP = 0.03  # against the channel's size; smaller ones are noise, or harmless
JUMP, TIMES_THE_USUAL = 0.4, 3.0  # a step that is larger than both is a jump
STEADY = 0.8  # of a jump's turn over the looks, for it to be the same in all
MOST_UNUSED = 0.4  # of the tones

Conventions: TypeAlias = Iterator[Convention[Case[StoredEpoch]]]


def each_response(change: Step[ComplexArray]) -> Step[Case[StoredEpoch]]:
    return mapping(partial(with_rows, lambda row, _: {"response": change(row["response"])}))


def with_rows(change: Any, epoch: StoredEpoch) -> StoredEpoch:
    """`change` takes a look's row and its AP's index, and gives the values to replace."""
    return epoch._replace(looks=[k._replace(row=k.row | change(k.row, k.ap)) for k in epoch.looks])


def stuck_tones(case: Case[StoredEpoch]) -> BoolArray:
    """Shape (AP, tone): those that have one value other than 0 in all looks, while most vary."""
    by_ap: dict[int, list[ComplexArray]] = {}
    for ap, _, row in (look for epoch in case.epochs for look in epoch.looks):
        by_ap.setdefault(ap, []).append(np.nan_to_num(row["response"]))
    shared = _unchanging([response for own in by_ap.values() for response in own])
    aps = range(len(case.site.aps))
    return np.array([_unchanging(by_ap[ap]) | shared if ap in by_ap else shared for ap in aps])


def blanked(tones: BoolArray) -> Step[Case[StoredEpoch]]:
    """With 0 for these tones (AP, tone), which stands for no value."""
    return mapping(partial(with_rows, lambda row, ap: {"response": row["response"] * ~tones[ap]}))


def misfit_of(case: Case[StoredEpoch]) -> Misfit:
    steps, _, _ = _steps(case)
    if (sizes := _sizes(steps)).size == 0:
        return Misfit(math.inf, 0, True, True, "")
    fits = (worst := float(np.nanmax(sizes))) < _least_jump(sizes)
    words = f"its channels jump between neighbouring tones, most after tone {np.nanargmax(sizes)}"
    return Misfit(max(worst, LEAST_STEP), len(steps), fits, fits, words)


def _order(case: Case[StoredEpoch]) -> Conventions:
    yield Convention(
        "response had its tones in FFT order, from the carrier up and then from the lowest",
        each_response(partial(np.fft.fftshift, axes=-1)),
        "fft-order",
    )


def _unused(case: Case[StoredEpoch]) -> Conventions:
    """The tones outside the long smooth stretches of the band."""
    steps, _, order = _steps(case)
    sizes, unused = _sizes(steps), np.zeros(order.size, bool)
    if sizes.size:
        jumps = np.flatnonzero(sizes[order] > _least_jump(sizes))
        for stretch in np.split(order, jumps + 1):
            unused[stretch] = np.isfinite(sizes[stretch[:-1]]).sum() < order.size / 10
    unused &= unused.mean() < MOST_UNUSED
    yield Convention(
        f"the {unused.sum()} tones that stand apart from the rest were unused ones",
        blanked(np.tile(unused, (len(case.site.aps), 1))),
        "unused-tones",
    )


def _turns(case: Case[StoredEpoch]) -> Conventions:
    """Whole quarters of a turn, at the tones where all looks have the same."""
    _, turns, order = _steps(case)
    steady = turns.sum(axis=0) / np.maximum(np.count_nonzero(turns, axis=0), 1)
    quarters = np.rint(np.angle(steady) / (math.pi / 2)) * (np.abs(steady) > STEADY)
    factors = np.ones(order.size, complex)
    factors[order[1:]] = 1j ** -np.cumsum(quarters[order[:-1]])
    yield Convention(
        "its sub-bands were turned in phase, as 802.11 turns those of 40 MHz and more",
        each_response(lambda response: response * factors),
        "sub-bands",
    )


TONES: Table[Case[StoredEpoch]] = _order, _unused, _turns


def _unchanging(responses: list[ComplexArray]) -> BoolArray:
    first, *others = responses
    stuck = first.any(axis=0) & np.all([(each == first).all(axis=0) for each in others], axis=0)
    return np.asarray(stuck & (stuck.mean() < MOST_UNUSED))


def _steps(case: Case[StoredEpoch]) -> tuple[FloatArray, ComplexArray, IntArray]:
    """Shape (look, tone): the size of the step to the next tone that is used, or NaN; and its
    turn as a unit number, or 0. Then the tones by rising frequency, as the first look has them."""
    rows = [look.row for epoch in case.epochs for look in epoch.looks]
    rows = rows[:: math.ceil(len(rows) / MOST_LOOKS)]
    shape = len(rows), rows[0]["frequency_hz"].size
    sizes, turns = np.full(shape, np.nan), np.zeros(shape, complex)
    for look, row in enumerate(rows):
        response, hz = np.nan_to_num(row["response"]), row["frequency_hz"]
        used = np.flatnonzero(response.any(axis=0) & np.isfinite(hz))
        if (used := used[np.argsort(hz[used])]).size < LEAST_TONES:
            continue
        response, gaps_hz = response[:, used] / np.abs(response).max(), np.diff(hz[used])
        gaps = gaps_hz / np.median(gaps_hz)
        products = np.sum(response[:, 1:] * response[:, :-1].conj(), axis=0)
        units = np.exp(1j * np.angle(products))
        delay = np.exp(1j * np.angle(units[gaps < 1.5].sum()) * gaps)
        steps = np.linalg.norm(response[:, 1:] / delay - response[:, :-1], axis=0)
        usual = np.median(np.linalg.norm(response, axis=0)) + 1e-12
        # Over a wider gap than Wi-Fi's guards leave, a channel may change in any way.
        sizes[look, used[:-1]] = np.where(gaps < 16, steps / usual, np.nan)
        turns[look, used[:-1]] = units / delay * (gaps < 16)
    return sizes, turns, np.argsort(rows[0]["frequency_hz"])


def _least_jump(sizes: FloatArray) -> float:
    return max(JUMP, TIMES_THE_USUAL * float(np.nanmedian(sizes)))


def _sizes(steps: FloatArray) -> FloatArray:
    """By tone, the median over the looks, where most have a step; nothing if no tone does."""
    known = np.isfinite(steps).sum(axis=0) > len(steps) / 2
    sizes = np.full(steps.shape[1], np.nan)
    sizes[known] = np.nanmedian(steps[:, known], axis=0)
    return sizes if known.any() else np.zeros(0)
