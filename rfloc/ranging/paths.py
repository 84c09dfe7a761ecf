"""Between mixtures, whose delays are in metres, and the paths that estimators and reports have."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from rfloc.base.errors import RflocError
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.model.evidence import NEGLIGIBLE
from rfloc.ranging.mixture import Mixture, merged
from rfloc.records.report import Path, path_shares

MOST_BLOCKS = 256  # of a grid, before they are merged


def paths_of(mixture: Mixture, origin_s: float = 0.0) -> list[Path]:
    """Digits that mean nothing are dropped: they would be a third of a report."""
    weights, means, variances = mixture
    paths = []
    for weight, (mean_m, *cosines), (sigma_m, *sigmas) in zip(
        weights.tolist(), means.tolist(), np.sqrt(variances).tolist(), strict=True
    ):
        delay_s = _rounded(origin_s + mean_m / LIGHT_M_PER_S, 1e13, -10, 10)
        sigma_s = _rounded(sigma_m / LIGHT_M_PER_S, 1e12, 1e-12, 1)
        angles = [
            (_rounded(cosine, 1e5, -2, 2), _rounded(sigma, 1e4, 1e-4, 10))
            for cosine, sigma in zip(cosines, sigmas, strict=True)
        ]
        cosine, sigma = angles[0] if angles else (None, 1.0)
        paths.append(Path(delay_s, sigma_s, cosine, sigma, round(weight, 3), tuple(angles[1:])))
    return paths


def moved(paths: Sequence[Path], later_s: float, sigma_s: float) -> tuple[Path, ...]:
    """So much later, with this further error."""
    return tuple(
        replace(
            path,
            delay_s=_rounded(path.delay_s + later_s, 1e13, -10, 10),
            delay_sigma_s=_rounded(math.hypot(path.delay_sigma_s, sigma_s), 1e12, 1e-12, 1),
        )
        for path in paths
    )


def mixture_of(paths: Sequence[Path], axes: int) -> Mixture:
    """With as many cosines as all the paths have, up to `axes`."""
    for path in paths:
        axes = min(axes, 0 if path.cosine is None else 1 + len(path.more_cosines))
    pairs = [
        [(path.delay_s, path.delay_sigma_s), (path.cosine, path.cosine_sigma), *path.more_cosines]
        for path in paths
    ]
    means, sigmas = np.array([own[: 1 + axes] for own in pairs], float).transpose(2, 0, 1)
    return Mixture(np.array(path_shares(paths)), means, sigmas**2).scaled(LIGHT_M_PER_S)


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
    kept = weights > NEGLIGIBLE * weights.max()
    cells = np.argwhere(kept.reshape(logs.shape))
    weights, means, steps = weights[kept], means[kept], steps[kept]
    while (blocks := np.unique(cells, axis=0, return_inverse=True)[1].ravel()).max() >= MOST_BLOCKS:
        cells //= 2
    centre = means[weights.argmax()]
    sums = np.zeros((blocks.max() + 1, 1 + 2 * len(sides)))
    moments = np.hstack([means - centre, (means - centre) ** 2 + steps**2 / 12])
    np.add.at(sums, blocks, np.column_stack([weights, weights[:, None] * moments]))
    firsts, seconds = np.split(sums[:, 1:] / sums[:, :1], 2, axis=1)
    return paths_of(merged(Mixture(sums[:, 0], firsts + centre, seconds - firsts**2)))


def _rounded(value: float, parts: float, lowest: float, highest: float) -> float:
    within = lowest if value < lowest else highest if value > highest else value
    return round(within * parts) / parts
