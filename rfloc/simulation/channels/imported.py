"""Paths that another simulator worked out, for a fixed set of places."""

from pathlib import Path

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.simulation.channels.path_files import read_paths
from rfloc.simulation.channels.paths import Ends, Paths, length, unit
from rfloc.site.schema import Ap, Site

SAME_PLACE_M = 0.05
SAME_CARRIER = 1e-6  # Sionna keeps its frequency in single precision
LONGEST_DELAY_S = 1e-4  # 30 km: anything longer is in the wrong unit


class Imported:
    """The file's gains hold its own antenna patterns and positions, so the site's are not used."""

    def __init__(self, site: Site) -> None:
        self._path = Path(site.simulation.paths_file or "")
        stored = read_paths(self._path, np.array([ap.position_m for ap in site.aps]))
        self._positions_m = stored.positions_m
        if not abs(stored.carrier_hz / site.signal.carrier_hz - 1) < SAME_CARRIER:
            raise self._error(f"it is for {stored.carrier_hz:g} Hz; set signal.carrier_hz to that")
        if len(stored.links) != len(site.aps):
            raise self._error(
                f"it has {len(stored.links)} APs and the site {len(site.aps)}, and no end of its "
                "links is at the site's APs; make their number and their positions agree"
            )
        if not (self._positions_m.size and np.isfinite(self._positions_m).all()):
            raise self._error("its positions are missing or not finite; export it again")
        self._links = {ap.id: links for ap, links in zip(site.aps, stored.links, strict=True)}
        for ap in site.aps:
            self._check(ap, length(np.array(ap.antennas_m(site.signal.wavelength_m))).max())
        for beacon in site.beacons:
            position_m = np.array(beacon.position_m)
            if length(self.nearest_m(position_m) - position_m) > SAME_PLACE_M:
                raise self._error(f'it has no paths from beacon "{beacon.id}"; export its place')

    def nearest_m(self, position_m: FloatArray) -> FloatArray:
        """The closest place that has paths. A UE can be nowhere else."""
        nearest_m: FloatArray = self._positions_m[self._place(position_m)]
        return nearest_m

    def paths(self, link: Ends) -> Paths:
        gains, delays_s = self._links[link.ap_id][self._place(link.tx_m)]
        present = gains.any(axis=0)
        gains, delays_s = gains[:, present], delays_s[:, present]
        # A path may miss some antennas, whose delays then mean nothing.
        delays_s = np.where(gains != 0, delays_s, delays_s.max(axis=0))
        # Only a direct path's direction is known.
        direct_m = link.ap_m - link.tx_m
        distances_m = length(link.antennas_m - link.tx_m)
        direct = LIGHT_M_PER_S * delays_s.mean(axis=0) < distances_m.mean() + SAME_PLACE_M
        return Paths(gains, delays_s, np.outer(direct, unit(direct_m)))

    def _place(self, position_m: FloatArray) -> int:
        return int(length(self._positions_m - position_m).argmin())

    def _check(self, ap: Ap, reach_m: float) -> None:
        distances_m = length(self._positions_m - ap.position_m)
        for (gains, delays_s), distance_m in zip(self._links[ap.id], distances_m, strict=True):
            if len(gains) != ap.antennas:
                raise self._error(
                    f'ap "{ap.id}" has {len(gains)} antennas here and {ap.antennas} in the site; '
                    "make them agree"
                )
            heard_s = delays_s[gains != 0]
            if not (np.isfinite(gains).all() and (heard_s < LONGEST_DELAY_S).all()):
                raise self._error(f'ap "{ap.id}" needs finite gains, and delays in seconds')
            if (LIGHT_M_PER_S * heard_s < distance_m - reach_m - SAME_PLACE_M).any():
                raise self._error(
                    f'a path reaches ap "{ap.id}" faster than light; export absolute delays '
                    "(normalize_delays=False, or use_absolute_delays = 1), with the APs in the "
                    "site's order and places"
                )

    def _error(self, message: str) -> RflocError:
        return RflocError(f"{self._path}: {message}")
