"""Follow one UE by the carrier's phase, beside its track from ranges and angles.

That track never learns of the phases, so they cannot spoil it. It starts the phase track, guides
it and checks it, and its fix stands unless the phase track's is far better.
"""

import math
from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.inference.fastest import phase_steps
from rfloc.inference.phase_filter import Antenna, PhaseTrack, antennas_of, guided
from rfloc.inference.phase_links import nearest, with_links
from rfloc.inference.steering import Steered
from rfloc.inference.velocity_search import VelocitySearch
from rfloc.model.parameters import Parameters
from rfloc.model.phase import (
    DRIFTS,
    PLACE,
    UE,
    VELOCITY,
    caution,
    clear_links,
    drifted_variance,
    lag_covariance,
)
from rfloc.records.fix import LOCKED, Fix
from rfloc.site.schema import Site, Ue

LEAST_LINKS = 4  # three for the velocity and one for the common phase
GUIDE_S = 0.1  # between two uses of the fix from ranges
AGREEMENT_S, HELD = 0.1, 0.7  # the links' mean agreement over that time, and the least for a fix
PATIENCE_S, MORE_PATIENCE_S = 0.4, 0.8  # with less agreement; and more once a track has settled
QUARREL_S = 1.0  # over which the squared sigmas between the two tracks are averaged
SLOW = 0.5  # of the site's speed: a slower UE's are averaged for longer
QUARREL, PARTED = 8.0, 12.0  # from the one there is no fix, and from the other no track
CLEAR_S = 2.0, 0.7  # over which the count of clear links may rise, and fall
HEIGHT_LASTS = 4.0  # a hand keeps its height so much longer than ranges keep their errors
BETTER = 0.25  # of the variance of the fix from ranges: from here on the phase track's is given


class PhaseLock:
    """One for each UE. Give it epochs in time order.

    Args:
        surveyed: To survey the antennas: by id, what is known of their places. It adds to that.
    """

    def __init__(
        self, ue: Ue, model: Parameters, surveyed: dict[str, Antenna] | None = None
    ) -> None:
        self._ue, self._model, self._surveyed = ue, model, surveyed
        self._height_m = max(model.height_sigma_m, (ue.heights_m[1] - ue.heights_m[0]) / 4)
        self._predicted, self._updated = phase_steps()
        self._time_s = -math.inf
        self._give_up()

    @property
    def walked_m(self) -> float:
        """By its present track."""
        return self._track.age_m if self._track else 0.0

    @property
    def doubt_m2(self) -> float:
        """The variance of its place; infinite without a track that the ranges bear out."""
        if not self._track or self._quarrel > QUARREL:
            return math.inf
        return caution(self._clear, self._model) ** 2 * float(
            self._track.covariance[:2, :2].trace()
        )

    def _give_up(self) -> None:
        self._track: PhaseTrack | None = None
        self._search = VelocitySearch(self._model)
        self._heard_s: dict[str, float] = {}
        self._agreement, self._quarrel, self._clear = HELD, 0.0, float(LEAST_LINKS)
        self._guided_s, self._guided_m, self._doubted_s = self._time_s, 0.0, 0.0

    def follow(
        self,
        fix: Fix,
        heard: Mapping[str, Steered],
        wavenumber: float,
        head_start: Fix | None = None,
    ) -> Fix:
        """The better fix, from this epoch's own and its links' gains.

        A new track starts at `head_start`, if another lock has given that.
        """
        if len(heard) < LEAST_LINKS:
            return fix
        step_s, model, heard = fix.time_s - self._time_s, self._model, nearest(heard, fix)
        self._time_s = fix.time_s
        # A longer gap than this leaves the place in doubt by a radian of phase.
        if not 0 < step_s**3 < 3 / (wavenumber * model.agility_m_per_s) ** 2:
            self._give_up()
        if not self._track:
            self._start(fix, head_start or fix, heard, wavenumber, step_s)
            return fix

        track = self._predicted(self._track, step_s, variance_m2(fix), model)
        self._track = track = self._updated(*self._with_links(track, heard), step_s, model)
        self._agreement += (track.agreement - self._agreement) * min(step_s / AGREEMENT_S, 1)
        if self._time_s - self._guided_s >= GUIDE_S:
            self._guide(track, fix)
        # A turn hides the clearest links at once, and a track can outlast that.
        self._doubted_s = max(self._doubted_s + math.copysign(step_s, HELD - self._agreement), 0.0)
        patience_s = PATIENCE_S + MORE_PATIENCE_S * min(track.age_m / model.settling_m, 1)
        if self._doubted_s > patience_s or self._quarrel > PARTED:
            self._give_up()
        return self._better(fix)

    def _start(
        self, fix: Fix, start: Fix, heard: Mapping[str, Steered], wavenumber: float, step_s: float
    ) -> None:
        """Once the phases' steps have shown the velocity."""
        place_m, covariance_m2 = self._place(start)
        self._search.add(heard, place_m, wavenumber, step_s)
        if found := self._search.velocity(np.array(start.velocity_m_per_s)):
            velocity, sigma = found
            covariance = sigma**2 * np.eye(UE)
            covariance[PLACE, PLACE] = covariance_m2
            state = np.array([*place_m, *velocity, 0.0])
            track = PhaseTrack(wavenumber, state, covariance, *np.tile(state[VELOCITY], (2, 1)))
            # As if it had walked until it was that good: see `place_noise`.
            age_m = self._model.settling_m * math.log(variance_m2(fix) / variance_m2(start))
            self._track = self._with_links(track._replace(age_m=age_m), heard)[0]
            self._guided_m = age_m

    def _with_links(
        self, track: PhaseTrack, heard: Mapping[str, Steered]
    ) -> tuple[PhaseTrack, ComplexArray]:
        missing_s = {id: self._time_s - self._heard_s[id] for id in track.ids}
        self._heard_s |= dict.fromkeys(heard, self._time_s)
        return with_links(track, heard, missing_s, self._surveyed, self._model)

    def _guide(self, track: PhaseTrack, fix: Fix) -> None:
        """Take in the fix from ranges, and see how far the two tracks agree."""
        step_s, (place_m, covariance_m2) = self._time_s - self._guided_s, self._place(fix)
        apart_m = place_m - track.state[PLACE]
        squared = apart_m @ np.linalg.solve(covariance_m2 + track.covariance[PLACE, PLACE], apart_m)
        # Its errors come from echoes, which change only as the UE moves.
        walked_m = track.age_m - self._guided_m
        news_s = min(max(walked_m / (SLOW * self._model.speed_m_per_s), step_s / 10), step_s)
        self._quarrel += (float(squared) - self._quarrel) * min(news_s / QUARREL_S, 1)
        away_m = np.linalg.norm(track.antennas_m - track.state[PLACE], axis=1)
        clear = clear_links(track.strengths.variances(self._model), away_m, self._model)
        self._clear += (clear - self._clear) * min(step_s / CLEAR_S[int(clear < self._clear)], 1)
        share = min(walked_m / self._model.range_memory_m, 1) + 1e-9
        covariance_m2[2, 2] *= HEIGHT_LASTS
        self._track = guided(track, place_m, covariance_m2 / share)
        self._guided_s, self._guided_m = self._time_s, track.age_m

    def _place(self, fix: Fix) -> tuple[FloatArray, FloatArray]:
        """The fix's, at the UE's usual height; and its covariance."""
        (xx, xy), (_, yy) = fix.covariance_m2
        covariance_m2 = np.array([[xx, xy, 0], [xy, yy, 0], [0, 0, self._height_m**2]])
        return np.array([fix.x_m, fix.y_m, self._ue.middle_height_m]), covariance_m2

    def _better(self, fix: Fix) -> Fix:
        if not self._track or self._doubted_s or self._quarrel > QUARREL:
            return fix
        x_m, y_m, z_m, vx, vy = self._track.state[:5].tolist()
        own_m2 = caution(self._clear, self._model) ** 2 * self._track.covariance[PLACE, PLACE]
        own_m2 += lag_covariance(self._track.pace, self._model)
        (xx, xy, _), (_, yy, _), (_, _, zz) = own_m2.tolist()
        drifted_m2 = drifted_variance(self._track.state[DRIFTS].tolist(), self._model)
        xx, yy, zz = xx + drifted_m2, yy + drifted_m2, zz + drifted_m2
        # A track that goes astray mostly does so in height, which the links see least.
        reach_m = 2 * (self._height_m + self._model.height_sigma_m)
        strayed = abs(z_m - self._ue.middle_height_m) > reach_m
        if strayed or xx + yy > BETTER * variance_m2(fix):
            return fix
        if self._surveyed is not None and self._guided_s == self._time_s:
            self._surveyed |= {each.id: each for each in antennas_of(self._track)}
        return replace(
            fix,
            x_m=x_m,
            y_m=y_m,
            z_m=z_m,
            covariance_m2=((xx, xy), (xy, yy)),
            velocity_m_per_s=(vx, vy),
            notes=(*(note for note in fix.notes if note != "ambiguous"), LOCKED),
            z_variance_m2=fix.z_variance_m2 and zz,
        )


def phase_model(site: Site) -> Parameters:
    """Where a beacon keeps out the radios that drift, a new track settles sooner without one."""
    return replace(site.model, first_drift_hz=0.0) if site.beacons else site.model


def variance_m2(fix: Fix) -> float:
    return fix.covariance_m2[0][0] + fix.covariance_m2[1][1]
