"""Locate a UE by focusing arrays of known phases on it: a grid filter over `rfloc.model.focus`.

A sparse array has many lobes, and all are kept until other APs or later epochs settle them. How
far a UE strays between epochs decides how soon that is, so its pace is learnt with its place.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy import ndimage

from rfloc.base.units import FloatArray
from rfloc.inference.constants import Constants
from rfloc.inference.focus_grid import Grid, carried, grid_for, grid_logs
from rfloc.inference.locator import RIVAL_M, RIVAL_SHARE, STALE_S, VAGUEST
from rfloc.inference.steering import Joint
from rfloc.model import outline
from rfloc.model.motion import mover_of
from rfloc.model.parameters import Parameters
from rfloc.records.fix import FOCUSED, Fix, NoFix
from rfloc.site.schema import Site, Ue

PACES = 2.0 ** np.arange(-5, 0)  # the sigma of a UE's velocity along x or y, in the site's speeds
NEW_PACE = 0.005  # the chance of another in the next epoch
REACH = 3.5  # in the sigmas of the fix from ranges and angles
PEAK_CELLS = 3  # around the likeliest, which the fix is the mean of
PROOF_EPOCHS, PROVEN = 10, 3.0  # the mean log-odds over so many show that phases are known
MOVED = 0.3  # with less news than this in an epoch, a UE has hardly moved


class _Belief(NamedTuple):
    time_s: float
    grid: Grid
    chances: FloatArray  # (pace, x, y)


class _Proof:
    """Whether the phases are known indeed: they must focus far better than scrambled ones do."""

    def __init__(self, model: Parameters) -> None:
        self._model, self._epochs, self._log_odds = model, 0, 0.0

    def holds(self, grid: Grid, joints: Sequence[Joint], odds: FloatArray) -> bool:
        """It is tried on the first epochs, and then on one in PROOF_EPOCHS."""
        self._epochs += 1
        if self._epochs < PROOF_EPOCHS or not self._epochs % PROOF_EPOCHS:
            rng = np.random.default_rng(self._epochs)
            scrambled = [
                joint._replace(
                    gains=joint.gains * np.exp(1j * math.tau * rng.random(len(joint.ids)))
                )
                for joint in joints
            ]
            true, false = (
                np.logaddexp.reduce(grid_logs(grid, each, self._model) + np.log(odds), axis=None)
                for each in (joints, scrambled)
            )
            self._log_odds += (true - false - self._log_odds) / min(self._epochs + 1, PROOF_EPOCHS)
        return self._log_odds > PROVEN


class Focuser:
    """One for each UE. Give it epochs in time order."""

    def __init__(self, site: Site, ue: Ue, track: bool, constants: Constants) -> None:
        self._site, self._ue, self._track, self._constants = site, ue, track, constants
        self._sigma_m = mover_of(ue.heights_m, False, False, site.model).height_m
        self._belief: _Belief | None = None
        self._last: dict[str, complex] = {}  # each antenna's gain, when it last counted
        self._proof = _Proof(site.model)

    def focus(
        self, ranged: Fix | NoFix, joints: Sequence[Joint], notes: tuple[str, ...]
    ) -> Fix | NoFix:
        """The better result, given that of ranges and angles. `notes` go on a fix without one."""
        model, height_m = self._site.model, self._ue.middle_height_m
        if not (grid := grid_for(joints, self._box_m(ranged), height_m, self._sigma_m)):
            return ranged
        odds = self._odds(grid, ranged)
        if isinstance(ranged, Fix) and not self._proof.holds(grid, joints, odds):
            return ranged
        logs = grid_logs(grid, [self._constants.applied(joint) for joint in joints], model)
        likelihoods = np.exp(logs - logs.max()) + 1e-200
        priors, news = self._predicted(grid, joints, ranged.time_s)
        chances = priors * likelihoods**news
        self._belief = _Belief(ranged.time_s, grid, chances / chances.sum())

        # The track from ranges has counted the earlier epochs, so its odds are not carried on.
        fix, sure = self._fix(ranged, grid, priors.sum(axis=0) * odds * likelihoods, joints, notes)
        if np.trace(fix.covariance_m2) > (VAGUEST * self._site.area.diagonal_m) ** 2:
            return NoFix(ranged.time_s, ranged.ue, "the antennas' phases fit too many places")
        for joint in joints:
            self._constants.learn(joint, np.array([fix.x_m, fix.y_m, height_m]), sure * news)
        return fix

    def _box_m(self, ranged: Fix | NoFix) -> FloatArray:
        floor_m = np.transpose([self._site.area.x_m, self._site.area.y_m])
        if isinstance(ranged, NoFix):
            return floor_m
        reach_m = REACH * np.sqrt(np.diagonal(ranged.covariance_m2))
        return np.asarray(
            (np.outer((-1, 1), reach_m) + np.array([ranged.x_m, ranged.y_m])).clip(*floor_m)
        )

    def _odds(self, grid: Grid, ranged: Fix | NoFix) -> FloatArray:
        """Of each cell, from the floor's shape and the fix from ranges."""
        places_m, area = grid.places_m(), self._site.area
        odds: FloatArray = np.ones(grid.shape)
        if area.outline_m or area.pillars_m:
            odds = outline.inside_grid(area.faces, places_m) + 1e-9
        if isinstance(ranged, NoFix):
            return odds
        apart_m, freedom = places_m - (ranged.x_m, ranged.y_m), self._site.model.freedom
        squares = np.vecdot(apart_m @ np.linalg.inv(ranged.covariance_m2), apart_m)
        return np.asarray(odds * (1 + squares / freedom) ** (-freedom / 2 - 1))

    def _predicted(
        self, grid: Grid, joints: Sequence[Joint], time_s: float
    ) -> tuple[FloatArray, float]:
        """The prior (pace, x, y), in any scale; and how much of this epoch is news."""
        belief, model = self._belief, self._site.model
        if not (self._track and belief and 0 <= (step_s := time_s - belief.time_s) <= STALE_S):
            self._last = {}
            return np.ones((len(PACES), *grid.shape)), self._news(joints)
        news = self._news(joints)
        moved = min(news / MOVED, 1.0)
        chances = carried(belief.chances, belief.grid, grid) + 1e-30
        chances = chances + moved * NEW_PACE * chances.mean(axis=0)
        sigmas = moved**0.5 * np.hypot(PACES * model.speed_m_per_s * step_s / grid.step_m, 0.4)
        blurred = np.array(
            [*map(ndimage.gaussian_filter, chances, sigmas.clip(0, max(grid.shape) / 4))]
        )
        return blurred + moved * model.jump * blurred.mean(axis=(1, 2), keepdims=True), news

    def _news(self, joints: Sequence[Joint]) -> float:
        """The share of these gains' power that is unlike the last: the same echoes count once."""
        shares = []
        for joint in joints:
            last = np.array([self._last.get(id, 0j) for id in joint.ids])
            powers = np.vdot(last, last).real * np.vdot(joint.gains, joint.gains).real
            shares.append(1 - abs(np.vdot(last, joint.gains)) ** 2 / (powers + 1e-300))
            self._last |= zip(joint.ids, joint.gains.tolist(), strict=True)
        return max(float(np.mean(shares)), 0.0)

    def _fix(
        self,
        ranged: Fix | NoFix,
        grid: Grid,
        chances: FloatArray,
        joints: Sequence[Joint],
        notes: tuple[str, ...],
    ) -> tuple[Fix, float]:
        """At the likeliest lobe, with an ellipse that covers the others; and that lobe's chance."""
        places_m, chances = grid.places_m().reshape(-1, 2), chances.ravel() / chances.sum()
        away_m = np.linalg.norm(places_m - places_m[chances.argmax()], axis=1)
        near = chances * (away_m < PEAK_CELLS * grid.step_m)
        x_m, y_m = (near @ places_m / near.sum()).tolist()
        apart_m = places_m - (x_m, y_m)
        (xx, xy), (_, yy) = (
            apart_m.T * chances @ apart_m + grid.step_m**2 / 2 * np.eye(2)
        ).tolist()
        if isinstance(ranged, NoFix):
            aps = tuple(dict.fromkeys(joint.ap for joint in joints))
            ranged = Fix(
                ranged.time_s,
                ranged.ue,
                0,
                0,
                self._ue.middle_height_m,
                ((0, 0), (0, 0)),
                aps,
                None,
                notes,
            )
        rivalled = chances[away_m > RIVAL_M].sum() > RIVAL_SHARE
        notes = (
            *(note for note in ranged.notes if note != "ambiguous"),
            FOCUSED,
            *["ambiguous"] * int(rivalled),
        )
        fix = replace(ranged, x_m=x_m, y_m=y_m, covariance_m2=((xx, xy), (xy, yy)), notes=notes)
        return fix, float(near.sum())
