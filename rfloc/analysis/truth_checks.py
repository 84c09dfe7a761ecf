"""Notice a truth that does not go with the site or the run: other ids, or no time in common."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import folded, quoted, some
from rfloc.files.tables.positions import TruthRow
from rfloc.site.schema import Site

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


def unmatched_error(kind: str, time_s: float, ue: str, truth: Sequence[TruthRow]) -> RflocError:
    """For when no fix or epoch has truth. The time and the UE are those of one of them."""
    return RflocError(
        f'no {kind} has truth at its time: one is of "{ue}" at {time_s:.3f} s, and the '
        f'truth\'s of "{truth[-1].ue}" at {truth[-1].time_s:.3f} s; give both the same ids '
        "and the same clock"
    )
