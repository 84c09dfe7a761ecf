"""Notice a truth that does not go with the site or the run: other ids, units or clock."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import folded, quoted, some
from rfloc.base.units import FloatArray
from rfloc.files.tables.positions import TruthRow
from rfloc.files.tables.units import NAMES, PER_STANDARD
from rfloc.site.schema import Site

OUTSIDE_M = 1.0
SAMPLED_ROWS = 200  # of the truth, to see whether it lies on the floor

log = logging.getLogger(__name__)


def of_known_ues(truth: Sequence[TruthRow], fixed: Iterable[str], site: Site) -> Sequence[TruthRow]:
    """The rows of UEs that the site or `fixed` names. Any other is no epoch that was missed."""
    ids = [*(ue.id for ue in site.ues), *fixed]
    known = set(map(folded, ids))
    counts = Counter(row.ue for row in truth)
    if not (strangers := [ue for ue in counts if folded(ue) not in known]):
        return truth
    named = some([f"{quoted(ue)} in {counts[ue]}" for ue in strangers])
    fault = (
        f"the truth names {named} of its {len(truth)} rows, but the site has no such UE "
        f"({suggest(strangers[0], dict.fromkeys(ids))})"
    )
    if len(strangers) == len(counts):
        raise RflocError(f"{fault}; give both tables the same ids")
    log.warning(f"{fault}; those rows are left out")
    return [row for row in truth if folded(row.ue) in known]


def check_floor(truth_m: FloatArray, site: Site) -> None:
    """Warn if most of these places, of shape (row, xy), lie outside the site."""
    sample_m = truth_m[:: math.ceil(len(truth_m) / SAMPLED_ROWS)]

    def share_outside(unit: str) -> float:
        places_m = sample_m / PER_STANDARD["m"][unit]
        return float(np.mean([site.area.outside_m(x_m, y_m) > OUTSIDE_M for x_m, y_m in places_m]))

    if (share := share_outside("m")) > 0.5:
        unit = next((unit for unit in ("ft", "cm", "mm") if not share_outside(unit)), None)
        likely = (
            f". As {NAMES[unit]} they would lie within it: --column x_{unit} --column y_{unit}"
            if unit
            else ""
        )
        log.warning(
            f"{share:.0%} of the truth's rows lie outside the site's [area]; check that they "
            f"belong together, and that both are in metres{likely}"
        )


def unmatched_error(kind: str, time_s: float, ue: str, truth: Sequence[TruthRow]) -> RflocError:
    """For when no fix or epoch has truth. The time and the UE are those of one of them."""
    return RflocError(
        f'no {kind} has truth at its time: one is of "{ue}" at {time_s:.3f} s, and the '
        f'truth\'s of "{truth[-1].ue}" at {truth[-1].time_s:.3f} s; give both the same ids '
        "and the same clock"
    )
