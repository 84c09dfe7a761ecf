"""A likelihood over delay and direction, as a weighted sum of a few peaks.

In an array, each peak is a row: its weight, its delay and cosines, and then their variances.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from rfloc.base.errors import RflocError
from rfloc.base.kernels import kernel, subroutine
from rfloc.base.units import LIGHT_M_PER_S, FloatArray, IntArray
from rfloc.records.report import MOST_PATHS, Path, path_shares

WEIGHT = 0
LOST_ANYWAY = 0.04  # the information, in nats, that merging two peaks may cost without need
ONE_PEAK = 0.55  # or so much for each unit of their weight: two halves of a Gaussian cost 0.51
FAINT = 2e-3  # of the whole weight: a peak under this is dropped
MOST_PEAKS = 256  # of a grid, before they are merged
DOUBT = 0.02  # the chance that one of several looks says nothing of the direct path


def paths_from_grid(
    log_likelihood: ArrayLike, delays_s: ArrayLike, cosines: ArrayLike | None = None
) -> list[Path]:
    """Turn a natural log-likelihood on a grid into the paths that an estimator returns.

    Args:
        log_likelihood: Shape (delay, cosine), or (delay,) without `cosines`.
        delays_s, cosines: The grid's values, rising.
    """
    try:
        logs = np.asarray(log_likelihood, float)
        sides = [np.asarray(side, float) for side in (delays_s, cosines) if side is not None]
    except (TypeError, ValueError) as error:
        raise RflocError(f"paths_from_grid takes arrays of real numbers: {error}") from None
    if logs.shape != tuple(side.size for side in sides) or any(
        side.ndim != 1 or side.size < 2 or not np.all(np.diff(side) > 0) for side in sides
    ):
        raise RflocError(
            f"log_likelihood has the shape {logs.shape}, for a grid of "
            f"{[side.shape for side in sides]}; give (delay, cosine), and two rising values or "
            "more of each"
        )
    if not np.isfinite(logs.max()):
        raise RflocError("log_likelihood holds NaN or +inf, or nothing over -inf; mend that")
    sides[0] = sides[0] * LIGHT_M_PER_S
    means = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(logs.size, -1)
    steps = np.stack(np.meshgrid(*map(np.gradient, sides), indexing="ij"), -1).reshape(means.shape)
    weights = np.exp(logs - logs.max()).ravel() * steps.prod(axis=1)
    kept = weights > FAINT * weights.sum() / weights.size
    cells = np.argwhere(kept.reshape(logs.shape))
    weights, means, steps = weights[kept], means[kept], steps[kept]
    while (blocks := np.unique(cells, axis=0, return_inverse=True)[1].ravel()).max() >= MOST_PEAKS:
        cells //= 2
    centre = means[weights.argmax()]
    sums = np.zeros((blocks.max() + 1, 1 + 2 * len(sides)))
    moments = np.hstack([means - centre, (means - centre) ** 2 + steps**2 / 12])
    np.add.at(sums, blocks, np.column_stack([weights, weights[:, None] * moments]))
    firsts, seconds = np.split(sums[:, 1:] / sums[:, :1], 2, axis=1)
    return paths_of(merged(np.hstack([sums[:, :1], firsts + centre, seconds - firsts**2])))


def in_metres(rows: FloatArray, tap_m: float) -> FloatArray:
    """Change rows whose delays are in taps."""
    rows[:, 1] *= tap_m
    rows[:, rows.shape[1] // 2 + 1] *= tap_m**2
    return rows


def paths_of(rows: FloatArray, origin_s: float = 0.0) -> list[Path]:
    """For rows whose delays are in metres. Digits that mean nothing are dropped: they would be a
    third of a report."""
    size, paths = rows.shape[1] // 2, []
    scales, parts, lows, highs = _columns(size)
    values = rows * scales
    values[:, 1] += origin_s
    values[:, size + 1 :] **= 0.5
    values = np.rint(np.minimum(np.maximum(values, lows), highs) * parts) / parts
    for weight, *row in values.tolist():
        angles = tuple(zip(row[1:size], row[size + 1 :], strict=True))
        cosine, sigma = angles[0] if angles else (None, 1.0)
        paths.append(Path(row[0], row[size], cosine, sigma, weight, angles[1:]))
    return paths


@cache
def _columns(size: int) -> FloatArray:
    """For each column: its factor to a path's unit, the parts of that unit kept, and its bounds."""
    delay, cosine = (1 / LIGHT_M_PER_S, 1e13, -10, 10), (1, 1e5, -2, 2)
    delay_sigma, cosine_sigma = (LIGHT_M_PER_S**-2, 1e12, 1e-12, 1), (1, 1e4, 1e-4, 10)
    axes = size - 1
    columns = [(1, 1e3, 0, 1), delay, *[cosine] * axes, delay_sigma, *[cosine_sigma] * axes]
    return np.array(columns, float).T.copy()


def rows_of(paths: Sequence[Path], axes: int) -> FloatArray:
    """With delays in metres, and as many cosines as all the paths have, up to `axes`."""
    for path in paths:
        axes = min(axes, 0 if path.cosine is None else 1 + len(path.more_cosines))
    rows = []
    for path, share in zip(paths, path_shares(paths), strict=True):
        angles = [(path.cosine, path.cosine_sigma), *path.more_cosines][:axes]
        means = [path.delay_s * LIGHT_M_PER_S, *(mean for mean, _ in angles)]
        sigmas = [path.delay_sigma_s * LIGHT_M_PER_S, *(sigma for _, sigma in angles)]
        rows.append([share, *means, *(sigma * sigma for sigma in sigmas)])
    return np.array(rows, float)


def fused(one: FloatArray, other: FloatArray, timed: bool) -> FloatArray:
    """The product of two looks' mixtures, either of which may be wrong altogether.

    Args:
        timed: Whether their delays are on one clock. If not, those of `one` are kept.
    """
    one, other = merged(one, 2 * MOST_PATHS), merged(other, 2 * MOST_PATHS)
    size = min(one.shape[1], other.shape[1]) // 2
    one, other = (
        np.hstack([each[:, : 1 + size], each[:, each.shape[1] // 2 + 1 :][:, :size]])
        for each in (one, other)
    )
    a, b = one[:, None, 1:], other[None, :, 1:]
    apart, variances = b[..., :size] - a[..., :size], a[..., size:] + b[..., size:]
    gains = a[..., size:] / variances
    # Each density is against that of a look which says nothing: over 30 m, and all cosines.
    spans = np.array([30.0, *[2.0] * (size - 1)])
    fits = np.maximum(spans / np.sqrt(math.tau * variances), 1) * np.exp(
        -(apart**2) / variances / 2
    )
    if not timed:
        gains[..., 0], fits[..., 0] = 0.0, 1.0
    weights = np.outer(one[:, WEIGHT], other[:, WEIGHT]) * fits.prod(axis=-1) / DOUBT
    both = np.dstack([weights, a[..., :size] + gains * apart, (1 - gains) * a[..., size:]])
    return merged(np.vstack([both.reshape(-1, 1 + 2 * size), one, other]), 2 * MOST_PATHS)


@subroutine
def merge_into(rows: FloatArray, one: int, other: int) -> None:
    """Give one row the weight, means and variances of both."""
    size, total = rows.shape[1] // 2, rows[one, WEIGHT] + rows[other, WEIGHT]
    share = rows[other, WEIGHT] / total if total else 0.0
    for i in range(1, size + 1):
        apart = rows[other, i] - rows[one, i]
        rows[one, size + i] = (1 - share) * (rows[one, size + i] + share * apart * apart)
        rows[one, size + i] += share * rows[other, size + i]
        rows[one, i] += share * apart
    rows[one, WEIGHT] = total


def merged(rows: FloatArray, most: int = MOST_PATHS) -> FloatArray:
    """At most so many peaks, the likeliest first, whose weights add up to 1."""
    return _merged(np.array(rows, float, order="C"), most)


@kernel
def _merged(rows: FloatArray, most: int) -> FloatArray:
    """Merges the pair that loses the least information, again and again (Runnalls, 2007)."""
    count = _normalise(rows)
    partners, costs = np.zeros(count, np.int64), np.empty(count)
    costs.fill(-1.0)  # which marks a row whose nearest partner is to be found
    while count > 1:
        one = _cheapest(rows[:count], partners, costs)
        cheap = max(LOST_ANYWAY, ONE_PEAK * (rows[one, WEIGHT] + rows[partners[one], WEIGHT]))
        if costs[one] == math.inf or (count <= most and costs[one] > cheap):
            break
        one, gone, count = min(one, partners[one]), max(one, partners[one]), count - 1
        if rows[gone, WEIGHT] > rows[one, WEIGHT]:
            _swap(rows, one, gone)
        # A faint peak that is far off would only smear its partner.
        if rows[gone, WEIGHT] > FAINT or _cost(rows, one, gone) < 3 * rows[gone, WEIGHT]:
            merge_into(rows, one, gone)
        _swap(rows, gone, count)
        partners[gone], costs[gone], costs[one] = partners[count], costs[count], -1.0
        for index in range(count):
            if partners[index] == one or partners[index] == gone:
                costs[index] = -1.0
            partners[index] = gone if partners[index] == count else partners[index]
    for index in range(count):
        for other in range(index + 1, count):
            if rows[other, WEIGHT] > rows[index, WEIGHT]:
                _swap(rows, index, other)
    return rows[: min(count, most)]


@subroutine
def _normalise(rows: FloatArray) -> int:
    """Move the rows that have any weight to the front, and count them."""
    total, count = 0.0, 0
    for index in range(len(rows)):
        total += rows[index, WEIGHT]
    for index in range(len(rows)):
        if rows[index, WEIGHT] >= total * FAINT / len(rows):
            _swap(rows, count, index)
            rows[count, WEIGHT] /= total
            count += 1
    return count


@subroutine
def _cheapest(rows: FloatArray, partners: IntArray, costs: FloatArray) -> int:
    """The row that costs least to merge with its partner."""
    best = 0
    for index in range(len(rows)):
        if costs[index] < 0:
            costs[index] = math.inf
            for other in range(len(rows)):
                cost = _cost(rows, index, other) if other != index else math.inf
                if cost < costs[index]:
                    partners[index], costs[index] = other, cost
        best = index if costs[index] < costs[best] else best
    return best


@subroutine
def _cost(rows: FloatArray, one: int, other: int) -> float:
    size, share = (
        rows.shape[1] // 2,
        rows[other, WEIGHT] / (rows[one, WEIGHT] + rows[other, WEIGHT]),
    )
    of_one = of_other = 1.0
    for i in range(1, size + 1):
        apart, first, second = (
            rows[other, i] - rows[one, i],
            rows[one, size + i],
            rows[other, size + i],
        )
        both = (1 - share) * (first + share * apart * apart) + share * second
        of_one, of_other = of_one * both / first, of_other * both / second
    return (
        max(rows[one, WEIGHT] * math.log(of_one) + rows[other, WEIGHT] * math.log(of_other), 0.0)
        / 2
    )


@subroutine
def _swap(rows: FloatArray, one: int, other: int) -> None:
    for column in range(rows.shape[1]):
        rows[one, column], rows[other, column] = rows[other, column], rows[one, column]
