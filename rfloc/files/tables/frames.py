"""Faults of a truth that show only from row to row: a hidden body, and a clock that restarts.

Each function takes one UE's rows in the file's order, with the shape (row, txyz).
"""

import numpy as np
from numpy.typing import NDArray

from rfloc.base.units import FloatArray

FRAME_S = 0.06  # rows closer than this are a camera's frames, between which no UE jumps
JUMP_M = 0.5
JITTER_M = 0.1  # two rows may be so far apart, however close their times
FASTEST_M_PER_S = 15.0
SUDDEN = 3.0  # times the UE's own brisk speed, from which a move is none of its own
SURVEY_S = 5.0  # rows that are further apart, and JUMP_M too, are surveyed points
LEAST_STEPS = 5  # that show how a UE moves


def hidden(rows: FloatArray) -> NDArray[np.bool_]:
    """The lost frames that were written as the origin: runs that the UE leaps to or from."""
    order = np.argsort(rows[:, 0], kind="stable")
    times_s, places_m = rows[order, 0], np.nan_to_num(rows[order, 1:])
    zero = np.count_nonzero(places_m, axis=1) == 0
    steps_s, moves_m = np.diff(times_s), np.linalg.norm(np.diff(places_m, axis=0), axis=1)
    speeds = moves_m / np.maximum(steps_s, 1e-9)
    own = ~(zero[1:] | zero[:-1]) & (moves_m > 0) & (steps_s > 0)
    brisk = float(np.quantile(speeds[own], 0.9)) if own.any() else 0.0
    sudden = (speeds > SUDDEN * brisk) & (moves_m > JITTER_M)
    if own.sum() < LEAST_STEPS:
        sudden &= speeds > FASTEST_M_PER_S
    else:
        sudden |= places_m[~zero, 2].min() > JUMP_M  # it is never near the ground
        sudden &= (steps_s < SURVEY_S) | (np.median(moves_m[own]) < JUMP_M)
    edges = zero[1:] != zero[:-1]
    leaps = edges & (sudden | ((steps_s < FRAME_S) & (moves_m > JUMP_M)))
    runs = np.cumsum([0, *edges])
    found = np.zeros(len(rows), bool)
    found[order] = zero & np.isin(runs, [runs[1:][leaps], runs[:-1][leaps]])
    return found


def restart(rows: FloatArray) -> int | None:
    """The row at which the clock falls back, if the UE would then be in two places at once."""
    falls_s = -np.diff(rows[:, 0])
    if not 0 < np.count_nonzero(falls_s > 0) <= len(rows) / LEAST_STEPS:  # or else in no order
        return None
    merged = rows[np.argsort(rows[:, 0], kind="stable")]
    return int(falls_s.argmax()) + 1 if _leaps(merged) > 2 * (_leaps(rows) + 1) else None


def _leaps(rows: FloatArray) -> int:
    steps_s, *moves_m = np.diff(rows[:, :3], axis=0).T
    return int(np.sum(np.hypot(*moves_m) > FASTEST_M_PER_S * np.abs(steps_s) + JITTER_M))
