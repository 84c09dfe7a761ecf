"""Where a simulated UE or person is: a closed route over the floor, walked for ever."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from rfloc.base.units import NS_PER_S, ComplexArray, FloatArray
from rfloc.model import outline
from rfloc.simulation.floor import Routes, floor_points, wall_margin_m
from rfloc.site.schema import Area, Site

WAYPOINTS = 24
TURNS_M = 4.0, 2.0, 1.0, 0.5, 0.0  # of route that round a corner: the first that stays on the floor
RISE_M = 12.0  # of route, about, from the UE's lowest to its highest and back
STEP_M, LEG_M = 0.7, 0.9
DAMPED = 0.6  # of the hips' motion, what reaches the hand
ABOUT_M = 2 * STEP_M  # of route, over which a walker with a gait turns about
HIPS_M = 0.05  # from side to side in a stride
_AROUND = np.linspace(-0.5, 0.5, 129)
_WEIGHTS = np.hanning(_AROUND.size) / np.hanning(_AROUND.size).sum()


class Walk:
    """The shortest ways between random waypoints, slowing down for the rounded corners."""

    def __init__(
        self,
        site: Site,
        rng: np.random.Generator,
        heights_m: tuple[float, float],
        gait: bool = False,
    ) -> None:
        stops_m = floor_points(site.area, rng, WAYPOINTS)
        routes = Routes(site.area, wall_margin_m(site.area))
        ways_m = [routes.between(*ends_m)[1:] for ends_m in pairwise([*stops_m, stops_m[0]])]
        self._corners_m = np.vstack([stops_m[0], *ways_m]) @ [1, 1j]
        self._along_m = np.append(0, np.abs(np.diff(self._corners_m)).cumsum())
        self._lap_m = float(self._along_m[-1])
        self._turn_m = next(turn_m for turn_m in TURNS_M if self._fits(site.area, turn_m))
        self._heights_m, self._gait = heights_m, gait
        self._nm_per_s = round(site.simulation.walk_m_per_s * 1e9)

    def position_m(self, time_ns: int) -> FloatArray:
        walked_m, (low_m, high_m) = self._walked_m(time_ns), self._heights_m
        point_m = self._rounded_m(walked_m, self._turn_m)
        rises = math.ceil(self._lap_m / RISE_M) * walked_m / self._lap_m
        z_m = low_m + (high_m - low_m) * math.sin(math.pi * rises) ** 2
        if self._gait:
            level_m, up_m = _gait_m(walked_m / self._lap_m * 2 * round(self._lap_m / STEP_M / 2))
            point_m, z_m = point_m + level_m * np.exp(1j * self.heading(time_ns)), z_m + up_m
        return np.array([point_m.real, point_m.imag, z_m])

    def velocity_m_per_s(self, time_ns: int) -> FloatArray:
        step_ns = 1_000_000
        return (self.position_m(time_ns + step_ns) - self.position_m(time_ns)) * NS_PER_S / step_ns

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
        # In whole nanometres, since Unix time would use up a double's digits.
        return self._nm_per_s * time_ns // NS_PER_S % max(round(self._lap_m * 1e9), 1) * 1e-9

    def _rounded_m(self, walked_m: float | FloatArray, turn_m: float) -> ComplexArray:
        around_m = (walked_m + turn_m * _AROUND) % self._lap_m
        points_m: ComplexArray = np.interp(around_m, self._along_m, self._corners_m) @ _WEIGHTS
        return points_m

    def _fits(self, area: Area, turn_m: float) -> bool:
        """Whether corners that are rounded so widely stay clear of the walls."""
        if area.outline_m is None or not turn_m:
            return True
        points_m = self._rounded_m(
            self._along_m[:, None, None] + turn_m * _AROUND[::4, None], turn_m
        )
        xy_m = np.stack([points_m.real, points_m.imag], axis=-1)
        step_m = turn_m * (_AROUND[4] - _AROUND[0])
        clear = outline.wall_distance_m(area.outline_m, xy_m) > step_m / 2
        return bool((clear & outline.inside(area.outline_m, xy_m)).all())


def _gait_m(steps: float) -> tuple[complex, float]:
    """What so many steps add to a hand's place: ahead + j left, and up.

    The body vaults over a stiff leg, as an inverted pendulum. It is slowest where it is highest.
    """
    rise_m = DAMPED * (LEG_M - math.sqrt(LEG_M**2 - STEP_M**2 / 4)) / 2
    ahead_m = -rise_m / 2 * math.sin(math.tau * steps)
    left_m = DAMPED * HIPS_M / 2 * math.cos(math.pi * steps)
    return complex(ahead_m, left_m), rise_m * math.cos(math.tau * steps)
