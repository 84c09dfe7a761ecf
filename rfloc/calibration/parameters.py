"""What a calibration knows of one AP. These types are stored as they stand."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from msgspec import Meta, Struct

from rfloc.base.units import ComplexArray
from rfloc.records.report import Placing

MAX_COUPLING = 0.3
FILTER_ORDERS = 4

Value: TypeAlias = Annotated[float, Meta(ge=-1e6, le=1e6)]
Seconds: TypeAlias = Annotated[float, Meta(ge=-1, le=1)]
Sigma: TypeAlias = Annotated[float, Meta(ge=0, le=1e3)]
Term: TypeAlias = Annotated[float, Meta(ge=-1, le=1)]
Leak: TypeAlias = Annotated[float, Meta(ge=-MAX_COUPLING, le=MAX_COUPLING)]


class StoredChannel(Struct, frozen=True, forbid_unknown_fields=True):
    """A beacon's channel as one AP heard it, shape (antenna, tone), and its direct path's delay."""

    direct_s: Seconds
    real: list[list[Value]]
    imag: list[list[Value]]

    @classmethod
    def of(cls, tones: ComplexArray, direct_s: float) -> "StoredChannel":
        tones = tones.astype(complex).round(5)
        return cls(float(direct_s), tones.real.tolist(), tones.imag.tolist())

    def tones(self) -> ComplexArray:
        return np.asarray(np.array(self.real) + 1j * np.array(self.imag), np.complex64)


class ApCalibration(Struct, frozen=True, forbid_unknown_fields=True):
    """One AP, or one array of a stripe, at the time of the survey.

    Attributes:
        gains_db, phases_deg, antenna_delays_s: Of each antenna's cable and receiver.
        coupling: What two antennas pick up from each other, as (one, other, real, imaginary).
        turn_deg: How far the array really faces beyond the site file's `facing_deg`.
        delay_s: From the antennas to the sample counter.
        range_sigma_m, cosine_sigma: The errors seen beyond those that the AP predicted.
        growth_m, late_m: Those that depend on where the UE is: see `SiteErrors`.
        filter: The logarithm of the radios' response over the band, as (real, imaginary) factors of
            the Legendre polynomials from order 1 on. Empty if it is not known.
        hardware: The radio and its drivers, as the recording described them.
        placing: Where it hangs, if the site file is mistaken or the phases of a walk know better.
    """

    gains_db: list[Annotated[float, Meta(ge=-100, le=100)]]
    phases_deg: list[Value]
    antenna_delays_s: list[Seconds]
    coupling: list[tuple[int, int, Leak, Leak]] = []
    turn_deg: Annotated[float, Meta(ge=-180, le=180)] = 0.0
    delay_s: Seconds = 0.0
    range_sigma_m: Sigma = 0.0
    cosine_sigma: Sigma = 0.0
    beacons: dict[str, StoredChannel] = {}
    hardware: str = ""
    growth_m: Sigma = 0.0
    late_m: Sigma = 0.0
    filter: Annotated[list[tuple[Term, Term]], Meta(max_length=FILTER_ORDERS)] = []
    placing: Placing | None = None

    @classmethod
    def ideal(cls, antennas: int, **others: Any) -> "ApCalibration":
        return cls([0.0] * antennas, [0.0] * antennas, [0.0] * antennas, **others)
