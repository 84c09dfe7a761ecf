"""Turn one UE's links into a fix, or say why there is none."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from rfloc.base.units import BoolArray, FloatArray
from rfloc.inference.error_scale import added_variances
from rfloc.inference.filter import Belief, advance, coasted
from rfloc.inference.gaussians import Gaussians, reduced
from rfloc.inference.problem import problem_of
from rfloc.inference.smoother import Visit
from rfloc.model.geometry import COSINES, RANGE, Z
from rfloc.model.link import Measurements
from rfloc.model.motion import PLACE, VELOCITY, lasting_share
from rfloc.model.outline import nearest_point
from rfloc.records.fix import Fix, NoFix
from rfloc.site.schema import Site, Ue

STALE_S = 2.0  # after so long without a fix, a track is given up
COAST_S = 1.0  # for so long after a fix, a track goes on through epochs that cannot give one
RIVAL_SHARE, RIVAL_M = 0.2, 2.0  # a second place this likely, and this far off, is noted
SUPPORTS = 0.1  # the chance of a clear link from which its AP counts as supporting a fix
VAGUEST = 0.4  # of the area's diagonal: the error of guessing any place in it

_DISAGREE = (
    "too few of the reports agree on a place in the area; if that persists, check the APs' "
    "positions, and that ranges are in metres"
)


class Locator:
    """One for each UE. Give it epochs in time order.

    Attributes:
        origin_m: From which the places in its measurements must count.
        problem: What it knows besides those.
        visit: That of its last fix.
    """

    def __init__(self, site: Site, ue: Ue, track: bool, free_offset: bool, logged: bool) -> None:
        """See `problem_of` for the last two."""
        self._ue, self._area, self._track = ue, site.area, track
        self.problem = problem_of(site, ue, free_offset, logged)
        self.origin_m = self.problem.origin_m
        self._unseen_m2 = (logged * site.model.logged_lasting_m) ** 2
        self._vaguest_m2 = (VAGUEST * site.area.diagonal_m) ** 2
        self._belief = Belief()
        self.visit: Visit | None = None
        self._time_s = -math.inf  # of the last epoch that was taken in
        self._fixed_s = -math.inf  # and of the last that was not wild

    def locate(
        self, time_s: float, aps: Sequence[str], links: Measurements, notes: tuple[str, ...] = ()
    ) -> Fix | NoFix:
        """`aps` names each link's AP, and `notes` go on to the fix."""
        if not (self._track and self._time_s <= time_s <= self._fixed_s + STALE_S):
            self._belief = Belief(scale=self._belief.scale)
        if reason := self._too_few(links.measured):
            return NoFix(time_s, self._ue.id, reason)
        belief = advance(self.problem, self._belief, links, time_s - self._time_s)
        clear = belief.clear > SUPPORTS
        if belief.wild > 0.5:
            notes += ("predicted",)
        elif reason := self._refusal(belief, links.measured, clear):
            self._belief = self._belief._replace(scale=belief.scale)
            return NoFix(time_s, self._ue.id, reason)
        else:
            self._fixed_s = time_s
        assert belief.tracks
        assert belief.scale
        added = added_variances(belief.scale, links)[0]
        lasting_m2 = self._lasting_share(belief, links, added) * belief.epoch_m2
        self.visit = Visit(time_s, belief.tracks, belief.epochs == 1, links, added, lasting_m2)
        self._belief, self._time_s = belief, time_s
        supporting = dict.fromkeys(compress(aps, clear.tolist()))
        return self.fix(self.visit, tuple(supporting), notes)

    def predict(self, time_s: float, aps: tuple[str, ...], notes: tuple[str, ...]) -> Fix | None:
        """Where the track leads, in an epoch whose links are not taken in. None once it ends."""
        tracks = self._belief.tracks
        if not (self._track and tracks and self._time_s < time_s <= self._fixed_s + COAST_S):
            return None
        assert self.visit
        moved = reduced(coasted(self.problem, tracks, time_s - self._time_s), len(tracks.means))
        self.visit = self.visit._replace(time_s=time_s, tracks=moved, first=False, links=None)
        return self.fix(self.visit, aps, notes)

    def _lasting_share(self, belief: Belief, links: Measurements, added: FloatArray) -> float:
        """Of one epoch's variance, what the track keeps."""
        assert belief.tracks
        model = self.problem.model
        if belief.epochs == 1 or self.problem.logged or np.count_nonzero(links.measured[COSINES]):
            return model.lasting**2
        range_m2 = links.typical[RANGE] + added[RANGE]
        speed = math.hypot(*belief.tracks.means[0, VELOCITY].tolist())
        return model.lasting**2 * lasting_share(float(range_m2), speed, model)

    def _too_few(self, measured: BoolArray) -> str | None:
        """One measurement more than there are unknowns is the least that can show a wrong one."""
        count = np.count_nonzero(measured)
        needed = 4 if self.problem.mover.free_offset and np.count_nonzero(measured[RANGE]) else 3
        if count >= needed:
            return None
        return f"too few reports: {count} ranges and angles, where {needed} are needed"

    def _refusal(self, belief: Belief, measured: BoolArray, clear: BoolArray) -> str | None:
        (xx, _), (_, yy) = belief.epoch_m2.tolist()
        if not xx + yy < self._vaguest_m2:
            return "the reports disagree, or their geometry is too weak to place it"
        if np.count_nonzero(clear) < min(2, len(clear)) or self._too_few(measured & clear):
            return _DISAGREE
        return None

    def fix(self, visit: Visit, aps: tuple[str, ...], notes: tuple[str, ...]) -> Fix:
        """At the likeliest of a visit's tracks."""
        state, covariance, rivalled = _likeliest(visit.tracks)
        (xx, xy), (_, yy) = (covariance[PLACE, PLACE] + visit.lasting_m2).tolist()
        x_m, y_m, z_m = (state[: Z + 1] + self.origin_m).tolist()
        if self._area.outside_m(x_m, y_m):
            x_m, y_m = nearest_point(self._area.faces, (x_m, y_m))
        (low_m, high_m), (vx, vy) = self._ue.heights_m, state[VELOCITY].tolist()
        return Fix(
            visit.time_s,
            self._ue.id,
            x_m,
            y_m,
            min(max(z_m, low_m), high_m) if high_m > low_m else z_m,
            ((xx + self._unseen_m2, xy), (xy, yy + self._unseen_m2)),
            aps,
            (vx, vy) if self._track else None,
            notes + ("ambiguous",) * rivalled,
            float(covariance[Z, Z]) if high_m > low_m else None,
        )


def _likeliest(tracks: Gaussians) -> tuple[FloatArray, FloatArray, bool]:
    """The state at the highest peak, the mean square of its error, and whether it has a rival.

    The mean would follow a wide peak that is far off, as where two bearings nearly agree.
    """
    if len(tracks.means) == 1:
        return tracks.means[0], tracks.covariances[0], False
    chances = tracks.chances()
    best = np.argmax(chances**2 / np.linalg.det(tracks.covariances[:, PLACE, PLACE]))
    apart = tracks.means - tracks.means[best]
    squares = tracks.covariances + apart[:, :, None] * apart[:, None]
    rivalled = (chances > RIVAL_SHARE) & (np.hypot(*apart[:, PLACE].T) > RIVAL_M)
    return tracks.means[best], np.average(squares, 0, chances), bool(rivalled.any())
