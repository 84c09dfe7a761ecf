"""Turn one UE's evidence into a fix, or say why there is none."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import FloatArray
from rfloc.positioning.evidence import AXES, FLOOR, RANGED, Evidence
from rfloc.positioning.gaussians import FREE_M2, MEAN, STATE, VX, VY, X, Y, Z, absorb, empty
from rfloc.positioning.motion import REPEATED, predicted
from rfloc.positioning.sampling import RUNGS, SETS, Problem, unit_samples
from rfloc.positioning.support import on_floor, support
from rfloc.positioning.tracker import Step, Tracked, advance
from rfloc.records.fix import Fix, NoFix
from rfloc.site.outline import nearest_point
from rfloc.site.schema import Site, Ue

HEIGHT_SIGMA_M = 0.1  # about the site file's one height_m
SPEED_SIGMA_M_PER_S = 1.5  # of a new track: a brisk walk
LEARNT_BIAS_M = 0.3  # how large a steady error in all logged ranges a track expects
STALE_S = 2.0  # after so long without a fix, a track is given up
COAST_S = 1.0  # for so long after a fix, a track goes on through epochs that cannot give one
SEARCH_EVERY = 16  # epochs: a rival place that no surprise has led to is looked for so often
USUAL_MEMORY = 0.9
STILL_NOVELTY = (0.2, 0.5)  # under the first a UE stands still, and over the second it moves
LASTING_FLOORS = 0.7  # of the least error that a calibration saw, the part that lasts
RIVAL_SHARE = 0.2  # a second place this likely ...
RIVAL_M = 2.0  # ... and this far from the first is noted
CONFIDENT_M = 1.0  # a fix that claims to be better needs a spare measurement that agrees
VAGUEST = 0.5  # of the area's diagonal: a larger error than guessing its middle can have

_DISAGREE = (
    "too few of the reports agree on a place in the area; if that persists, check the APs' "
    "positions, and that ranges are in metres"
)


class Trust(NamedTuple):
    """What is known of a source of ranges.

    Attributes:
        stated: The chance that its sigmas are all of its error.
        bias_sigma_m: How large an error common to all its ranges may be, in mode `shared`.
        fresh: The share of an epoch's errors that the last epoch did not have, on the move.
        lasting: Of a range's error, what neither an epoch's misfit shows nor a track averages
            away: unresolved echoes, and errors of calibration or survey.
    """

    stated: float
    bias_sigma_m: float
    fresh: float
    lasting: float


REPORTED = Trust(0.9, 0.02, 0.52, 0.55)  # by our own APs
LOGGED = Trust(0.1, 0.15, 1.0, 1.0)  # by an unknown radio, all of whose error may last


class Locator:
    """One for each UE. Give it epochs in time order.

    Args:
        has_offset: Whether each epoch's ranges have an unknown common offset.
    """

    _tracks: FloatArray
    _time_s: float  # of the last epoch that was taken in
    _fixed_s: float  # and of the last that was not ignored

    def __init__(self, site: Site, ue: Ue, track: bool, trust: Trust, has_offset: bool) -> None:
        self._ue, self._track, self._trust, self._has_offset = ue, track, trust, has_offset
        self._area, self._corners = site.area, np.array(site.area.corners_m, float)
        low_m, high_m = map(float, ue.heights_m)
        self._heights_m = (low_m, high_m) if high_m > low_m else (-1e9, 1e9)
        bias_m = LEARNT_BIAS_M if track and trust is LOGGED else trust.bias_sigma_m
        self._prior = np.diag(
            [
                FREE_M2,
                FREE_M2,
                ((high_m - low_m) / 2 or HEIGHT_SIGMA_M) ** 2,
                FREE_M2 if has_offset else bias_m**2,
                SPEED_SIGMA_M_PER_S**2,
                SPEED_SIGMA_M_PER_S**2,
                0.0,
            ]
        )
        self._prior[MEAN, Z] = ue.middle_height_m
        self._log_priors = np.zeros(RUNGS)
        self._forget()

    def locate(
        self,
        time_s: float,
        aps: Sequence[str],
        evidence: Evidence,
        notes: tuple[str, ...] = (),
        novelty: float = 1.0,
    ) -> Fix | NoFix:
        """`aps` names the links, `notes` go on to the fix, and `novelty` is the links' median."""
        if not (self._track and time_s - self._time_s >= 0 and time_s - self._fixed_s <= STALE_S):
            self._forget()
        ranges, angles = evidence.links[:, RANGED : AXES + 1].sum(axis=0).tolist()
        if reason := self._too_few(ranges, angles):
            return NoFix(time_s, self._ue.id, reason)
        found = self._advance(time_s, evidence, novelty)
        if not len(found.tracks):
            return NoFix(time_s, self._ue.id, "its reports fit no position")
        (xx, _), (_, yy) = found.tracks[0, :2, :2].tolist()
        blur_m = math.sqrt(found.blur_m**2 + (xx + yy) / 2)
        ranged, angled, clear = support(evidence, self._corners, found.tracks[0], blur_m).tolist()
        used = tuple(compress(aps, clear))
        if found.ignored > 0.5:
            notes += ("predicted",)
        elif reason := self._refusal(found, ranged, angled, clear):
            return NoFix(time_s, self._ue.id, reason)
        else:
            self._fixed_s = time_s
        self._tracks, self._time_s = found.tracks, time_s
        floor_m = LASTING_FLOORS * float(evidence.links[:, FLOOR].sum()) / len(aps)
        lasting_m = math.hypot(
            self._trust.lasting * math.hypot(found.sigma_m, found.blur_m), floor_m
        )
        self._lasting = on_floor(
            evidence.links, self._corners, found.whole[MEAN], self._has_offset, lasting_m
        )
        return self._fix(
            time_s, found.whole, used, notes + ("ambiguous",) * _rivalled(found.tracks)
        )

    def predict(self, time_s: float, notes: tuple[str, ...] = ()) -> Fix | None:
        """Where the track leads, in an epoch that interference has spoilt. None once it ends."""
        if not (self._track and self._time_s < time_s <= self._fixed_s + COAST_S):
            return None
        whole = _coasted(self._tracks, self._prior, time_s - self._time_s)
        return self._fix(time_s, whole, (), (*notes, "predicted"))

    def _forget(self) -> None:
        self._tracks = np.zeros((0, STATE + 1, STATE + 1))
        self._blurs = np.zeros(RUNGS)
        self._time_s = self._fixed_s = -math.inf
        self._usual, self._epochs = math.nan, 0

    def _advance(self, time_s: float, evidence: Evidence, novelty: float) -> Tracked:
        tracking = len(self._tracks) > 0
        exponent = max(self._trust.fresh * novelty, REPEATED) if tracking else 1.0
        still, moves = STILL_NOVELTY
        moving = min(max((novelty - still) / (moves - still), 0.0), 1.0)
        due = self._epochs % SEARCH_EVERY == 0 or math.isnan(self._usual)
        samples = unit_samples()[self._epochs % SETS]
        found = advance(
            Problem(evidence, self._corners, self._heights_m, exponent, self._log_priors, samples),
            Step(
                self._tracks,
                self._prior,
                self._blurs,
                self._trust.stated,
                time_s - self._time_s if tracking else 0.0,
                moving,
                math.inf if due else self._usual * exponent,
            ),
        )
        self._epochs += 1
        if tracking and found.ignored < 0.5:
            surprise = found.surprise / exponent
            usual = surprise if math.isnan(self._usual) else self._usual
            self._usual = surprise + USUAL_MEMORY * (usual - surprise)
        return found

    def _too_few(self, ranges: float, angles: float) -> str | None:
        """One measurement more than there are unknowns is the least that can show a wrong one."""
        needed = 4 if self._has_offset and ranges else 3
        if ranges + angles >= needed:
            return None
        return (
            f"too few reports: {ranges + angles:.0f} ranges and angles, where {needed} are needed"
        )

    def _refusal(
        self, found: Tracked, ranged: list[float], angled: list[float], clear: list[float]
    ) -> str | None:
        vaguest_m = VAGUEST * self._area.diagonal_m
        variance_m2 = found.whole[X, X] + found.whole[Y, Y]
        if not variance_m2 < vaguest_m**2:
            return "the reports disagree, or their geometry is too weak to place it"
        agreeing = sum(compress(ranged, clear)), sum(compress(angled, clear))
        sure = variance_m2 < CONFIDENT_M**2 or 2 * sum(clear) < len(clear)
        if sum(clear) < min(2, len(clear)) or (sure and self._too_few(*agreeing)):
            return _DISAGREE
        return None

    def _fix(
        self, time_s: float, whole: FloatArray, aps: tuple[str, ...], notes: tuple[str, ...]
    ) -> Fix:
        rows = whole.tolist()
        mean, (x_m, y_m, xx, xy, yy) = rows[MEAN], self._lasting
        xx, xy, yy = xx + rows[X][X], xy + rows[X][Y], yy + rows[Y][Y]
        x_m, y_m = x_m + mean[X], y_m + mean[Y]
        # The mean of places on both arms of a bent floor may lie between them.
        if 0 < self._area.outside_m(x_m, y_m) < 2 * math.sqrt(xx + yy):
            x_m, y_m = nearest_point(self._corners, (x_m, y_m))
        low_m, high_m = self._ue.heights_m
        return Fix(
            time_s,
            self._ue.id,
            x_m,
            y_m,
            mean[Z],
            ((xx, xy), (xy, yy)),
            aps,
            (mean[VX], mean[VY]) if self._track else None,
            notes,
            rows[Z][Z] if high_m > low_m else None,
        )


def _rivalled(tracks: FloatArray) -> bool:
    if len(tracks) == 1:
        return False
    first, *others = tracks[:, MEAN].tolist()
    return any(
        other[MEAN] > math.log(RIVAL_SHARE) and math.dist(other[:2], first[:2]) > RIVAL_M
        for other in others
    )


@kernel
def _coasted(tracks: FloatArray, prior: FloatArray, step_s: float) -> FloatArray:
    whole: FloatArray = empty(1)[0]
    for index in range(len(tracks)):
        both = predicted(tracks[index], prior, step_s, 1.0)
        for kind in range(2):
            absorb(whole, both[kind], 0.0)
    return whole
