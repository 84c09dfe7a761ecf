"""Sum errors up in rows of numbers, to print side by side or to save. What is unknown is NaN."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from rfloc.analysis.evaluation import Evaluation, quantile
from rfloc.analysis.link_errors import LinkErrors
from rfloc.base.text import aligned
from rfloc.base.units import FloatArray
from rfloc.files.tables.scores import Scores
from rfloc.model.evidence import ONE_SIGMA

ALL_APS = "all"

SIGMAS_95 = NormalDist().inv_cdf(0.975)

# What a terminal has room for.
_FIX_COLUMNS = (
    "table", "epochs", "fixed_share", "median_m", "p90_m", "all_median_m", "all_p90_m",
    "ellipse_share",
)  # fmt: skip


def fix_scores(evaluation: Evaluation) -> Scores:
    """The numbers of `Evaluation.summary`, and the errors over all epochs."""
    errors_m, heights_m = evaluation.errors_m, np.abs(evaluation.height_errors_m)
    return {
        "epochs": errors_m.size,
        "fixed_share": evaluation.fixed_share,
        "median_m": evaluation.median_m,
        "p90_m": evaluation.p90_m,
        "all_median_m": _of_all_epochs(errors_m, 0.5),
        "all_p90_m": _of_all_epochs(errors_m, 0.9),
        "along_median_m": evaluation.along_m(0.5),
        "along_p90_m": evaluation.along_m(0.9),
        "across_median_m": evaluation.across_m(0.5),
        "across_p90_m": evaluation.across_m(0.9),
        "height_median_m": quantile(heights_m, 0.5),
        "height_p90_m": quantile(heights_m, 0.9),
        "ellipse_share": evaluation.ellipse_share,
        "unscored_fixes": evaluation.unmatched,
    }


def link_scores(errors: LinkErrors) -> list[Scores]:
    """A row for each AP, and a last one for all together."""
    return [
        {"ap": ap}
        | _scores("range", "m", own.range_m, own.range_sigmas)
        | _scores("angle", "deg", own.angle_deg, own.angle_sigmas)
        for ap, own in [*errors.by_ap().items(), (ALL_APS, errors)]
    ]


def fix_table(rows: Sequence[Scores]) -> str:
    return _aligned(rows, _FIX_COLUMNS)


def link_table(rows: Sequence[Scores]) -> str:
    """Ranges above angles, each without the APs that have none."""
    blocks = []
    for quantity in ("range", "angle"):
        names = [name for name in rows[0] if name.startswith(quantity)]
        if scored := [row for row in rows if row[f"{quantity}s"]]:
            blocks.append(_aligned(scored, ["table", "ap", *names]))
    return "\n\n".join(blocks) or "no link has a range or an angle to score"


def _of_all_epochs(errors_m: FloatArray, share: float) -> float:
    """A quantile in which an epoch without a fix counts, as an infinite error."""
    above_m = float(np.quantile(errors_m, share, method="higher"))
    return above_m if math.isinf(above_m) else quantile(np.minimum(errors_m, above_m), share)


def _scores(quantity: str, unit: str, errors: FloatArray, sigmas: FloatArray) -> Scores:
    """The bias and the spread are robust, as one echo would swamp a mean and a variance."""
    spread = (quantile(errors, 1 - ONE_SIGMA) - quantile(errors, ONE_SIGMA)) / 2
    held = np.abs(sigmas[~np.isnan(sigmas)]) <= SIGMAS_95
    return {
        f"{quantity}s": int(np.isfinite(errors).sum()),
        f"{quantity}_bias_{unit}": quantile(errors, 0.5),
        f"{quantity}_spread_{unit}": spread,
        f"{quantity}_p90_{unit}": quantile(np.abs(errors), 0.9),
        f"{quantity}_held_share": float(held.mean()) if held.size else math.nan,
    }


def _aligned(rows: Sequence[Scores], names: Sequence[str]) -> str:
    words = [number for number, name in enumerate(names) if isinstance(rows[0][name], str)]
    return aligned([names, *([_shown(row[name]) for name in names] for row in rows)], words)


def _shown(value: str | float) -> str:
    if not isinstance(value, float):
        return str(value)
    return "-" if math.isnan(value) else format(value, "z.3f" if abs(value) < 1e4 else ".1e")
