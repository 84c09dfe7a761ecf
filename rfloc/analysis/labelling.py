"""Give epochs their true positions, by the rules that pair fixes with the truth."""

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from rfloc.analysis.pairing import routes_of, truth_at
from rfloc.analysis.truth_checks import of_known_ues, unmatched_error
from rfloc.base.text import folded
from rfloc.base.units import FloatArray
from rfloc.conventions.truth import checked_truth
from rfloc.files.tables.positions import TruthRow
from rfloc.site.schema import Site
from rfloc.site.section import Point

NOWHERE = math.nan, math.nan, math.nan

log = logging.getLogger(__name__)


class Labeller:
    """Give it each epoch once and in time order, call `finish`, and then ask for the labels.

    It keeps only the times that lie near a row of the truth, so a longer run takes no more memory.
    """

    def __init__(
        self, site: Site, truth: Sequence[TruthRow], conventions: Collection[str] = ()
    ) -> None:
        self._truth = of_known_ues(checked_truth(truth, site, conventions), (), site)
        self._routes, self._period_s = routes_of(self._truth), 1 / site.clock.epoch_rate_hz
        self._end_s = max(route.times_s[-1] + route.reach_s for route in self._routes.values())
        self._times_s = defaultdict[str, list[float]](list)
        self._found: dict[str, dict[float, TruthRow]] = {}
        self._epochs, self._last = 0, (math.nan, "")

    def add(self, time_s: float, ue: str) -> None:
        self._epochs, self._last = self._epochs + 1, (time_s, ue)
        route = self._routes.get(folded(ue))
        if route and route.nearest(np.array(time_s))[1] <= route.reach_s:
            self._times_s[folded(ue)].append(time_s)
        elif time_s > self._end_s and not self._times_s:  # rather than after a long replay
            raise unmatched_error("epoch", time_s, ue, self._truth)

    def finish(self) -> None:
        for ue, times_s in self._times_s.items():
            self._found[ue] = truth_at(self._routes[ue], np.array(times_s), self._period_s)
        if not (lacking := self._epochs - sum(map(len, self._found.values()))):
            return
        if lacking == self._epochs:
            raise unmatched_error("epoch", *self._last, self._truth)
        log.warning(f"{lacking} of the UEs' {self._epochs} epochs have no truth at their time")

    def label(self, time_s: float, ue: str) -> Point:
        row = self._found.get(folded(ue), {}).get(time_s)
        return (row.x_m, row.y_m, row.z_m) if row else NOWHERE


def true_places_m(
    site: Site,
    truth: Sequence[TruthRow],
    times_s: Sequence[float],
    ues: Sequence[str],
    conventions: Collection[str] = (),
) -> FloatArray:
    """For rows in any order, of which several may share an epoch. Shape (row, xyz), or NaN."""
    labeller = Labeller(site, truth, conventions)
    for epoch in sorted({*zip(times_s, ues, strict=True)}):
        labeller.add(*epoch)
    labeller.finish()
    return np.array([*map(labeller.label, times_s, ues)]).reshape(-1, 3)
