"""What an AP measures: the second of `Snapshot` -> `Channel` -> `Report` -> `Fix`."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.records.report import Placing


@dataclass(frozen=True, eq=False)
class Channel:
    """One AP's estimate of the channel from one transmitter, from one burst.

    A plane wave that arrives t after `origin_s`, from the unit direction u, adds to `response`

        gain * exp(-2j pi frequency_hz (t - antennas_m @ u / c))

    Attributes:
        tx, ap: The transmitter's and the AP's ids. An array of a stripe has its own, as "ap0/2".
        response: complex64, shape (antenna, tone). Its phase as a whole means nothing, unless
            the site is coherent.
        frequency_hz: Each tone's radio frequency, shape (tone,).
        noise: The variance of each value of `response`, shape (tone,). None if unknown.
        origin_s: The time that a delay of 0 stands for. On an AP it counts from the snapshot's
            first sample to the start of the burst; in a channel file, it is a time of flight.
        antennas_m: Each antenna's offset from the AP along the site's axes, shape (antenna, 3).
            None while the antennas' phases are unknown.
        axis: The unit vector along the array. A path's cosine is u @ axis.
        frame: The number that the burst carried.
        rate_error, rate_sigma: How much faster the transmitter's clock runs than the AP's, as a
            fraction.
        snr_db: Signal over noise and interference in one symbol, per antenna and subcarrier.
        level_db: The burst's power on one antenna, in dB against the converter's full scale.
        delay_sigma_s, cosine_sigma: The errors that the calibration is known to leave.
        growth_m, late_m: Those that depend on where the UE is: see `SiteErrors`.
        time_s: The epoch's time. NaN on an AP, which does not know it.
        placing: Where the calibration has found the AP, if it has.
    """

    tx: str
    ap: str
    response: ComplexArray
    frequency_hz: FloatArray
    noise: FloatArray | None = None
    origin_s: float = 0.0
    antennas_m: FloatArray | None = None
    axis: tuple[float, float, float] = (0.0, 1.0, 0.0)
    frame: int = 0
    rate_error: float = 0.0
    rate_sigma: float = 1e-12
    snr_db: float = 0.0
    level_db: float = 0.0
    delay_sigma_s: float = 0.0
    cosine_sigma: float = 0.0
    growth_m: float = 0.0
    late_m: float = 0.0
    time_s: float = math.nan
    placing: Placing | None = None

    def replaced(self, **fields: Any) -> "Channel":
        """As `dataclasses.replace`, in a tenth of its time: a stripe makes dozens in an epoch."""
        other = object.__new__(Channel)
        object.__setattr__(other, "__dict__", self.__dict__ | fields)
        return other

    def normalised(self) -> tuple[ComplexArray, float]:
        """The response at unit mean power, and the mean variance of its noise (0 if unknown)."""
        response = self.response
        power = max(float(np.vdot(response, response).real) / response.size, 1e-36)
        return response * np.float32(power**-0.5), self.mean_noise() / power

    def mean_noise(self) -> float:
        return 0.0 if self.noise is None else sum(self.noise.tolist()) / self.noise.size

    def best_antenna(self) -> "Channel":
        """The strongest antenna alone, which needs no phases."""
        best = int(np.argmax(np.sum(np.abs(self.response) ** 2, axis=1)))
        return self.replaced(response=self.response[best : best + 1], antennas_m=np.zeros((1, 3)))


class BeaconArrival(NamedTuple):
    """When a beacon's direct path arrived.

    Attributes:
        delay_s, sigma_s: From the origin of `channel`.
        mismatch: The share of the channel's power that differs from the surveyed one.
        phase_rad: Of the carrier, against the surveyed channel.
    """

    channel: Channel
    delay_s: float
    sigma_s: float
    mismatch: float
    phase_rad: float = 0.0
