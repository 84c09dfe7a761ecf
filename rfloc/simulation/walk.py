"""Where a simulated UE is: a closed route through the area, walked for ever."""

import numpy as np

from rfloc.base.units import NS_PER_S, FloatArray
from rfloc.simulation.chance import stream
from rfloc.site.schema import Area, Site, Ue

WAYPOINTS = 24
MARGIN_M = 0.5  # people keep off the walls
TURN_M = 4.0  # of route over which a corner is rounded
_AROUND_M = np.linspace(-TURN_M / 2, TURN_M / 2, 129)
_WEIGHTS = np.hanning(_AROUND_M.size) / np.hanning(_AROUND_M.size).sum()


def floor_points(area: Area, shares: FloatArray) -> FloatArray:
    """Map shares in [0, 1], shape (point, xy), to where a person can stand."""
    low, high = np.array([area.x_m, area.y_m]).T
    margin_m = np.minimum(MARGIN_M, (high - low) / 10)
    points_m: FloatArray = low + margin_m + shares * (high - low - 2 * margin_m)
    return points_m


class Walk:
    """Straight legs between random waypoints, slowing down for the rounded corners."""

    def __init__(self, site: Site, ue: Ue) -> None:
        rng = stream(site.simulation.seed, "walk", ue.id)
        corners_m = floor_points(site.area, rng.random((WAYPOINTS, 2))) @ [1, 1j]
        self._corners_m = np.append(corners_m, corners_m[0])
        self._along_m = np.append(0, np.abs(np.diff(self._corners_m)).cumsum())
        self._height_m = ue.middle_height_m
        self._nm_per_s = round(site.simulation.walk_m_per_s * 1e9)

    def position_m(self, time_ns: int) -> FloatArray:
        lap_m = self._along_m[-1]
        # In whole nanometres, since Unix time would use up a double's digits.
        walked_nm = self._nm_per_s * time_ns // NS_PER_S % max(round(lap_m * 1e9), 1)
        around_m = (walked_nm * 1e-9 + _AROUND_M) % lap_m
        point_m = np.interp(around_m, self._along_m, self._corners_m) @ _WEIGHTS
        return np.array([point_m.real, point_m.imag, self._height_m])

    def velocity_m_per_s(self, time_ns: int) -> FloatArray:
        step_ns = 1_000_000
        return (self.position_m(time_ns + step_ns) - self.position_m(time_ns)) * NS_PER_S / step_ns
