"""Where epochs are fast, range now and then, and carry the paths on in between.

Only the phase needs every epoch: in a tenth of a second a UE walks less than its ranges err. Its
clock slips by far more, so carried paths move with the `BurstForecast`. The channel itself cannot
measure that move, as its echoes fade anew within centimetres. It only has to bear it out.
"""

import math
from typing import NamedTuple

import numpy as np

from rfloc.array.aperture import Aperture, ap_aperture
from rfloc.array.beamforming import sums_from
from rfloc.array.energies import row_energies
from rfloc.base.units import LIGHT_M_PER_S, ComplexArray
from rfloc.ranging.paths import moved
from rfloc.ranging.whitening import is_even, with_distortion
from rfloc.records.channel import Channel
from rfloc.records.report import Path
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Ap, Site, Ue
from rfloc.waveform.forecast import Burst, BurstForecast
from rfloc.waveform.tones import delayed

RANGING_S = 0.1  # between an array's turns to range a UE
LONGEST_S = 0.15  # up to this age, paths are better than new ones from under Wi-Fi
# A channel's match with the last one at the forecast delay, over that at the best. In simulated
# walks, fading leaves less in 0.1% of the epochs, and a jump of one sample in 85%.
BORNE_OUT = 0.5
# A channel's origin stays near its strongest path: further from its forecast, it has jumped.
NEAR_TAPS = 6


class _Ranged(NamedTuple):
    """An array's paths, when they were found, and how far all paths had been moved by then."""

    paths: tuple[Path, ...]
    time_s: float
    moved_s: float


class CarriedPaths:
    """One UE's paths on the arrays of one AP, which are given by their numbers.

    Args:
        aperture: Any with the AP's tones.
        turns: For each array, how far into every `RANGING_S` it is ranged, as a share of that.
    """

    def __init__(self, site: Site, ue: Ue, aperture: Aperture, turns: list[float]) -> None:
        self._forecast, self._aperture, self._turns = BurstForecast(site, ue), aperture, turns
        self._near = delayed(aperture.tones, np.arange(-NEAR_TAPS, NEAR_TAPS + 0.5, 0.5))
        self._rate_hz, self._model = site.signal.sample_rate_hz, site.model
        self._ranged: dict[int, _Ranged] = {}
        self._response: ComplexArray = np.zeros(0, np.complex64)
        self._time_s = self._moved_s = 0.0
        self._opened_ns = 0
        self._matches(self._near, 0.0)  # or its kernels would be loaded in the middle of a run

    def follow(self, channel: Channel, counter: int | None, opened_ns: int) -> None:
        """Move the paths into a new snapshot, or drop them. `channel` has all the antennas."""
        counter = counter or 0  # which then never runs on, so nothing is carried
        heard, forecast = Burst(channel.origin_s * self._rate_hz, channel.frame), self._forecast
        due = forecast.nearest(counter, heard.start) if opened_ns == self._opened_ns else None
        if due and self._bears_out(channel, due):
            self._moved_s += (due.start - forecast.last.start) / self._rate_hz
        else:
            self._ranged.clear()
            forecast.forget()
        forecast.hear(counter, heard, channel.rate_error, channel.rate_sigma)
        self._response, self._opened_ns = channel.response, opened_ns
        self._time_s = counter / self._rate_hz

    def is_due(self, array: int, channel: Channel) -> bool:
        """Whether to range an array's channel: in its turn, or if Wi-Fi is on, a little later."""
        if not (ranged := self._ranged.get(array)):
            return True
        turn = self._turns[array]
        if (self._time_s / RANGING_S - turn) // 1 == (ranged.time_s / RANGING_S - turn) // 1:
            return False
        overdue = self._time_s - ranged.time_s > LONGEST_S
        return overdue or is_even(with_distortion(channel, self._model)[1])

    def keep(self, array: int, paths: tuple[Path, ...]) -> None:
        self._ranged[array] = _Ranged(paths, self._time_s, self._moved_s)

    def paths(self, array: int) -> tuple[Path, ...]:
        """In this snapshot, and widened by what the UE's walk and its clock may have added."""
        paths, time_s, moved_s = self._ranged[array]
        unsure = math.hypot(self._model.speed_m_per_s / LIGHT_M_PER_S, self._forecast.rate_sigma)
        return moved(paths, self._moved_s - moved_s, unsure * (self._time_s - time_s))

    def _bears_out(self, channel: Channel, due: Burst) -> bool:
        aperture = self._aperture
        taps = (due.start / self._rate_hz - channel.origin_s) * LIGHT_M_PER_S / aperture.tap_m
        if due.frame != channel.frame or abs(taps) > NEAR_TAPS:
            return False
        matches = self._matches(channel.response * self._response.conj(), taps)
        return matches[len(matches) // 2] > BORNE_OUT * max(matches)

    def _matches(self, products: ComplexArray, taps: float) -> list[float]:
        """At each delay near `taps`. Antennas count alike, or a fade on the loudest decides."""
        sums = sums_from(self._near, products, self._aperture.tones, taps)  # (delay, antenna)
        return row_energies(sums, np.vecdot(sums.T, sums.T).real)[1]


def carried_paths(site: Site, ap: Ap) -> dict[str, CarriedPaths]:
    """By UE. All turns are evenly spread, so that no snapshot takes much longer than another."""
    arrays = arrays_of(site, ap)
    count, aperture = len(arrays) * len(site.ues), ap_aperture(site, arrays[0].ap)
    turns = (np.arange(count) + 0.5).reshape(len(arrays), -1).T / count
    return {
        ue.id: CarriedPaths(site, ue, aperture, own)
        for ue, own in zip(site.ues, turns.tolist(), strict=True)
    }
