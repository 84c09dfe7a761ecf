"""Where a simulated UE or person is at each moment."""

import math
from functools import cached_property
from typing import TypeAlias

import numpy as np

from rfloc.base.units import NS_PER_S, ComplexArray, FloatArray
from rfloc.model import outline
from rfloc.simulation.building import building_of
from rfloc.simulation.people import SWAY_M
from rfloc.site.schema import Area, Site, Ue

TURNS_M = 4.0, 2.0, 1.0, 0.5, 0.0  # of route that round a corner: the first that stays on the floor
WAYPOINT_TURN_M = 1.0  # the most on a route that was given: it misses a right angle by 0.1 m
BRUSH_M = 0.05  # from a pillar or a door's frame, so that a gait does not sway into it
CORNERS_AT_ONCE = 64  # bounds the memory
RISE_M = 12.0  # of route, about, from the UE's lowest to its highest and back
STEP_M, LEG_M = 0.7, 0.9
DAMPED = 0.6  # of the hips' motion, what reaches the hand
ABOUT_M = 2 * STEP_M  # of route, over which a walker with a gait turns about
HIPS_M = 0.05  # from side to side in a stride
_AROUND = np.linspace(-0.5, 0.5, 129)
_WEIGHTS = np.hanning(_AROUND.size) / np.hanning(_AROUND.size).sum()


class Walk:
    """Along a route at the site's speed, slowing down for its rounded corners.

    Args:
        route_m: Its corners, shape (corner, xy), or (corner, xyz) to override `heights_m`.
        start_ns: When it is walked, once. Without that, it must be closed, and is walked for ever.
    """

    def __init__(
        self,
        site: Site,
        route_m: FloatArray,
        heights_m: tuple[float, float],
        gait: bool = False,
        start_ns: int | None = None,
    ) -> None:
        self._corners_m, self._z_m = route_m[:, :2] @ [1, 1j], route_m[:, 2:].ravel()
        self._along_m = np.append(0, np.abs(np.diff(self._corners_m)).cumsum())
        self._lap_m = max(float(self._along_m[-1]), outline.TOUCH_M)
        self._heights_m, self._gait, self._start_ns = heights_m, gait, start_ns
        widest_m = math.inf if start_ns is None else min(WAYPOINT_TURN_M, self._lap_m)
        self._turn_m = next(m for m in TURNS_M if m <= widest_m and self._fits(site.area, m))
        self._nm_per_s = round(site.simulation.walk_m_per_s * 1e9)

    @classmethod
    def of(cls, site: Site, ue: Ue, route_m: FloatArray, start_ns: int | None = None) -> "Walk":
        """With the UE carried as `[simulation]` says."""
        building, (low_m, high_m) = building_of(site), ue.heights_m
        sway_m = SWAY_M if building.carried and low_m == high_m else 0.0
        return cls(site, route_m, (low_m - sway_m, high_m + sway_m), building.gait, start_ns)

    @property
    def duration_s(self) -> float:
        """Of one lap; 0 for someone who stands."""
        return self._lap_m * 1e9 / self._nm_per_s if self._nm_per_s else 0.0

    def position_m(self, time_ns: int) -> FloatArray:
        walked_m, (low_m, high_m) = self._walked_m(time_ns), self._heights_m
        point_m = self._rounded_m(walked_m, self._turn_m)
        if self._z_m.size:
            z_m = float(np.interp(walked_m, self._along_m, self._z_m))
        else:
            rises = math.ceil(self._lap_m / RISE_M) * walked_m / self._lap_m
            z_m = low_m + (high_m - low_m) * math.sin(math.pi * rises) ** 2
        if self._gait:
            level_m, up_m = _gait_m(walked_m / self._lap_m * 2 * round(self._lap_m / STEP_M / 2))
            point_m, z_m = point_m + level_m * np.exp(1j * self.heading(time_ns)), z_m + up_m
        return np.array([point_m.real, point_m.imag, z_m])

    def heading(self, time_ns: int) -> float:
        """Which way the walker faces, in radians, even at a speed of 0."""
        if self._gait:
            return float(np.interp(self._walked_m(time_ns), *self._headings))
        steps_m = self._walked_m(time_ns) + np.array([[-0.1], [0.1]])
        behind_m, ahead_m = self._rounded_m(steps_m, self._turn_m)
        return float(np.angle(ahead_m - behind_m))

    @cached_property
    def _headings(self) -> tuple[FloatArray, FloatArray]:
        """Along a lap. Where the route doubles back, someone with legs takes steps to turn."""
        walked_m = np.arange(-2 * ABOUT_M, self._lap_m + 2 * ABOUT_M, ABOUT_M / 32)
        steps_m = np.gradient(self._rounded_m(walked_m[:, None], self._turn_m))
        window = np.hanning(33)
        return walked_m, np.convolve(np.unwrap(np.angle(steps_m)), window / window.sum(), "same")

    def _walked_m(self, time_ns: int) -> float:
        if self._start_ns is not None:
            return min(max(self._nm_per_s * (time_ns - self._start_ns) * 1e-18, 0), self._lap_m)
        # In whole nanometres, since Unix time would use up a double's digits.
        return self._nm_per_s * time_ns // NS_PER_S % round(self._lap_m * 1e9) * 1e-9

    def _rounded_m(self, walked_m: float | FloatArray, turn_m: float) -> ComplexArray:
        around_m, corners = walked_m + turn_m * _AROUND, (self._along_m, self._corners_m)
        if self._start_ns is None:
            return np.asarray(np.interp(around_m % self._lap_m, *corners) @ _WEIGHTS)
        # An open route goes on as its mirror image, so that rounding leaves its ends in place.
        on_m = around_m.clip(0, self._lap_m)
        points_m = 2 * np.interp(on_m, *corners) - np.interp(2 * on_m - around_m, *corners)
        return np.asarray(points_m @ _WEIGHTS)

    def _fits(self, area: Area, turn_m: float) -> bool:
        """Whether corners that are rounded so widely stay clear of the walls."""
        if not (turn_m and (area.outline_m or area.has_interior)):
            return True
        step_m = turn_m * (_AROUND[4] - _AROUND[0])
        turns_m = self._along_m if self._start_ns is None else self._along_m[1:-1]
        for first in range(0, len(turns_m), CORNERS_AT_ONCE):
            walked_m = turns_m[first : first + CORNERS_AT_ONCE, None] + turn_m * _AROUND[::4]
            if self._start_ns is not None:
                walked_m = walked_m.clip(0, self._lap_m)
            points_m = self._rounded_m(walked_m[..., None], turn_m)
            xy_m = np.stack([points_m.real, points_m.imag], axis=-1)
            clear = (
                outline.wall_distance_m(area.faces, xy_m) > step_m / 2 + BRUSH_M * area.has_interior
            )
            if not (clear & outline.inside(area.faces, xy_m)).all():
                return False
        return True


class Timetable:
    """Straight from each place (row, xyz) to the next, at their times since `start_ns`."""

    def __init__(self, times_s: FloatArray, places_m: FloatArray, start_ns: int) -> None:
        # Each coordinate is contiguous, or `np.interp` would copy it at every call.
        self._times_s, self._places_m, self._start_ns = times_s, places_m.T.copy(), start_ns
        self.duration_s = float(times_s[-1])
        # A carrier faces along each whole step, so that a tracker's jitter does not turn them.
        level_m, steps = (places_m[:, :2] @ [1, 1j]).tolist(), [0]
        for row, at_m in enumerate(level_m):
            if abs(at_m - level_m[steps[-1]]) > STEP_M / 2:
                steps.append(row)
        headings = np.unwrap(np.angle(np.diff(np.take(level_m, steps)))) if steps[1:] else [0.0]
        self._headings = times_s[steps[1:] or steps], headings

    def position_m(self, time_ns: int) -> FloatArray:
        time_s = (time_ns - self._start_ns) / NS_PER_S
        return np.array([np.interp(time_s, self._times_s, each_m) for each_m in self._places_m])

    def heading(self, time_ns: int) -> float:
        return float(np.interp((time_ns - self._start_ns) / NS_PER_S, *self._headings))


Motion: TypeAlias = Walk | Timetable


def _gait_m(steps: float) -> tuple[complex, float]:
    """What so many steps add to a hand's place: ahead + j left, and up.

    The body vaults over a stiff leg, as an inverted pendulum. It is slowest where it is highest.
    """
    rise_m = DAMPED * (LEG_M - math.sqrt(LEG_M**2 - STEP_M**2 / 4)) / 2
    ahead_m = -rise_m / 2 * math.sin(math.tau * steps)
    left_m = DAMPED * HIPS_M / 2 * math.cos(math.pi * steps)
    return complex(ahead_m, left_m), rise_m * math.cos(math.tau * steps)
