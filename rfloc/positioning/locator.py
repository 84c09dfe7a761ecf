"""Turn one UE's readings into a fix, or say why there is none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfloc.positioning.dilution import dilution
from rfloc.positioning.links import UNKNOWN, Reading, flat_covariance, table_of
from rfloc.positioning.prior import Prior
from rfloc.positioning.robust import Solution, solve
from rfloc.positioning.search import coarse_search
from rfloc.positioning.tracker import Tracker
from rfloc.records.fix import Fix, NoFix
from rfloc.site.schema import Site, Ue

HEIGHT_SIGMA_M = 0.1  # about the site file's height_m
FREE_SIGMA_M = 1e4  # as good as no prior
RIVAL_SHARE = 0.3  # a second place this likely ...
RIVAL_M = 2.0  # ... and this far from the first leaves the position undecided
USED = 0.1  # the chance of a clear path, from which an AP counts as supporting a fix
CONFIDENT_M = 1.0  # a fix that claims to be better needs a spare measurement that agrees
VAGUEST = 0.5  # of the area's diagonal: a larger error than guessing its middle can have

_DISAGREE = (
    "too few of the reports agree on a place in the area; if that persists, check the APs' "
    "positions, and that ranges are in metres"
)


class Trust(NamedTuple):
    """What is known of a source of ranges.

    Attributes:
        scale_width: By how many factors of e its stated sigmas may well be wrong.
        bias_sigma_m: How large an error common to all its ranges may be, in mode `shared`.
        persistent_share: Of a range's error, what neither the fit's residuals show nor tracking
            averages away: unresolved echoes, and errors of calibration or survey.
    """

    scale_width: float
    bias_sigma_m: float
    persistent_share: float


# By our own APs, which state their sigmas. With this share, 95% ellipses hold 95% of the errors in
# bench/accuracy.py.
REPORTED = Trust(0.7, 0.02, 0.33)
LOGGED = Trust(4.0, 0.15, 1.0)  # by an unknown radio, all of whose error may persist


class RobustLocator:
    """One for each UE."""

    def __init__(self, site: Site, ue: Ue, track: bool, trust: Trust) -> None:
        self._persistent_share = trust.persistent_share
        self._ue, self._vaguest_m = ue, VAGUEST * site.area.diagonal_m
        self._area = site.area
        self._has_offset = site.clock.mode != "shared"
        area = np.array([site.area.x_m, site.area.y_m], float)
        offset_sigma_m = FREE_SIGMA_M if self._has_offset else trust.bias_sigma_m
        sigmas_m = np.array([FREE_SIGMA_M, FREE_SIGMA_M, HEIGHT_SIGMA_M, offset_sigma_m])
        mean = np.array([*area.mean(axis=1), ue.middle_height_m, 0.0])
        self._prior = Prior(mean, np.diag(sigmas_m**-2), area, trust.scale_width)
        self._tracker = Tracker(steady_offset=not self._has_offset) if track else None

    def locate(
        self,
        time_s: float,
        aps: Sequence[str],
        readings: Sequence[Reading],
        notes: tuple[str, ...] = (),
    ) -> Fix | NoFix:
        """`aps` names each link number of `readings`; `notes` are passed on to the fix."""
        if reason := self._too_few(readings):
            return NoFix(time_s, self._ue.id, reason)
        table = table_of(readings)
        starts, step_m = coarse_search(
            table, self._prior.area, float(self._ue.middle_height_m), self._has_offset
        )
        solution, velocity = solve(table, self._prior, starts, step_m), None
        if not np.isfinite(solution.covariance).all():
            return NoFix(time_s, self._ue.id, "its reports fit no position")
        if self._tracker and (self._tracker.is_live(time_s) or not self._undecided(solution)):
            solution, velocity, coasting = self._tracker.step(time_s, table, self._prior, solution)
            notes += ("predicted",) * coasting
        if reason := self._undecided(solution):
            return NoFix(time_s, self._ue.id, reason)

        clear = [0.0] * len(aps)
        for reading, share in zip(readings, solution.clear.tolist(), strict=True):
            clear[reading.link] += share
        agreeing = [reading for reading in readings if clear[reading.link] > USED]
        used = tuple(ap for ap, share in zip(aps, clear, strict=True) if share > USED)
        x_m, y_m, z_m, _ = solution.state.tolist()
        unsupported = _variance_m2(solution) < CONFIDENT_M**2 and self._too_few(agreeing)
        if unsupported or len(used) < 2 or self._area.outside_m(x_m, y_m) > self._vaguest_m:
            return NoFix(time_s, self._ue.id, _DISAGREE)
        persistent = dilution(table, solution.state, self._has_offset)
        persistent *= (self._persistent_share * solution.noise_m) ** 2
        covariance = flat_covariance(solution.covariance[:2, :2] + persistent)
        return Fix(time_s, self._ue.id, x_m, y_m, z_m, covariance, used, velocity, notes)

    def _too_few(self, readings: Sequence[Reading]) -> str | None:
        """One measurement more than there are unknowns is the least that can show a wrong one."""
        ranges = len({r.link for r in readings if r.range_sigma_m != UNKNOWN})
        angles = len({r.link for r in readings if r.cosine_sigma != UNKNOWN})
        needed = 4 if self._has_offset and ranges else 3
        if ranges + angles >= needed:
            return None
        return f"too few reports: {ranges + angles} ranges and angles, where {needed} are needed"

    def _undecided(self, solution: Solution) -> str | None:
        if solution.rival_share > RIVAL_SHARE and solution.rival_m > RIVAL_M:
            return "the geometry cannot decide between two places; it needs another AP"
        if not _variance_m2(solution) < self._vaguest_m**2:
            return "the reports disagree, or their geometry is too weak to place it"
        return None


def _variance_m2(solution: Solution) -> float:
    return float(solution.covariance[0, 0] + solution.covariance[1, 1])
