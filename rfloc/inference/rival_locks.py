"""Keep a second phase track while the first gives no good fix.

A track that starts a metre or two off can settle on a wrong place and height, which explain the
phases just well enough. One that starts later, from a better fix, then overtakes it.
"""

import math
from collections.abc import Mapping

from rfloc.inference.phase_lock import PhaseLock, variance_m2
from rfloc.inference.steering import Steered
from rfloc.model.parameters import Parameters
from rfloc.records.fix import Fix
from rfloc.site.schema import Ue

GOOD_M = 0.05  # a fix with this RMS error needs no rival
RIVAL_S = 1.0  # without one, for each track that there is, until another starts
WALKED_M = 0.5  # by the newest track: a UE that stands gives a new one no better start


class RivalLocks:
    """As `PhaseLock`: one for each UE, in time order."""

    def __init__(self, ue: Ue, model: Parameters) -> None:
        self._ue, self._model, self._locks = ue, model, [PhaseLock(ue, model)]
        self._since_s = math.inf  # the last good fix, or start of a track

    def follow(
        self,
        fix: Fix,
        heard: Mapping[str, Steered],
        wavenumber: float,
        head_start: Fix | None = None,
    ) -> Fix:
        fixes = {lock: lock.follow(fix, heard, wavenumber, head_start) for lock in self._locks}
        leader = min(fixes, key=lambda lock: variance_m2(fixes[lock]))
        self._since_s = min(self._since_s, fix.time_s)
        if fixes[leader] is not fix and variance_m2(fixes[leader]) < GOOD_M**2:
            self._locks, self._since_s = [leader], fix.time_s
        elif fix.time_s - self._since_s > RIVAL_S * len(fixes) and self._has_walked():
            kept = min(self._locks, key=lambda lock: lock.doubt_m2)
            self._locks, self._since_s = [kept, PhaseLock(self._ue, self._model)], fix.time_s
        return fixes[leader]

    def _has_walked(self) -> bool:
        return self._locks[-1].walked_m > WALKED_M
