"""What an AP tells the CPU: the third of `Snapshot` -> `Channel` -> `Report` -> `Fix`.

These types go over the wire and into logs as they stand, so a new field needs a default. The
bounds are enforced when one is decoded, and keep out NaN and infinity too.
"""

from collections.abc import Sequence
from struct import unpack_from
from typing import Annotated, Self, TypeAlias

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import ArrayLike

from rfloc.base.units import ComplexArray

Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=64)]
Sentence: TypeAlias = Annotated[str, Meta(max_length=500)]
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Decibels: TypeAlias = Annotated[float, Meta(ge=-400, le=400)]
Share: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Length: TypeAlias = Annotated[float, Meta(ge=0, le=1e3)]
Cosine: TypeAlias = Annotated[float, Meta(ge=-2, le=2)]
CosineSigma: TypeAlias = Annotated[float, Meta(ge=1e-9, le=10)]
Shift: TypeAlias = Annotated[float, Meta(ge=-1e3, le=1e3)]

PROFILE_STEPS = 48
PROFILE_LEAD = 8
# A beacon's mismatch from which its channel counts as changed: an echo 13 dB down came or went.
CHANGED_CHANNEL = 0.05
# Transmitters with no known carrier offset that are searched for in one snapshot. A large site
# has many out of earshot; they take turns.
COLD_SEARCHES = 16
MOST_PATHS = 4
RUNNER_UP = 0.15
GAIN_UNIT = 4096  # gains are sent as 16-bit integers, of which so many make 1


class Trouble(Struct, frozen=True):
    """Something that is wrong, why, and what to do about it."""

    cause: Sentence
    remedy: Sentence


class Path(Struct, frozen=True, gc=False, omit_defaults=True):
    """One propagation path.

    Attributes:
        delay_s: From the snapshot's first sample to the start of the burst, by the AP's clock.
        cosine: Of the angle between the array's axis and the direction to the transmitter.
            None with one antenna, or while the antennas' phases are unknown.
        weight: Its odds of being the direct path, against the report's other paths. If None, the
            first path has 1 and each other RUNNER_UP.
        more_cosines: For an array that is no line, (cosine, sigma) to each of its further axes.
    """

    delay_s: Annotated[float, Meta(ge=-10, le=10)]
    delay_sigma_s: Annotated[float, Meta(ge=1e-15, le=1)]
    cosine: Cosine | None = None
    cosine_sigma: CosineSigma = 1.0
    weight: Annotated[float, Meta(ge=0, le=1e30)] | None = None
    more_cosines: Annotated[tuple[tuple[Cosine, CosineSigma], ...], Meta(max_length=2)] = ()


def path_shares(paths: Sequence[Path]) -> list[float]:
    """Each path's chance of being the direct one."""
    if len(paths) == 1:
        return [1.0]
    odds = [RUNNER_UP if path.weight is None else path.weight for path in paths]
    odds[0] = 1.0 if paths[0].weight is None else odds[0]
    total = sum(odds)
    return [each / total for each in odds] if total else [1 / len(odds)] * len(odds)


class SiteErrors(Struct, frozen=True, gc=False, array_like=True):
    """The errors of range that a calibration saw beyond those that the channels showed.

    Attributes:
        extra_m: Of every range. The paths' sigmas include it; it lasts from epoch to epoch.
        growth_m: Of a range of 10 m to a UE beside a line array. It grows with the range.
        late_m: How much too long a range is to a UE beside a line array, not before it.
    """

    extra_m: Length = 0.0
    growth_m: Length = 0.0
    late_m: Length = 0.0


class Gains(Struct, frozen=True, gc=False, array_like=True):
    """The complex gain that the direct path has, should it arrive at any of a few delays.

    Attributes:
        carrier_hz: Where the phases hold.
        first_s, step_s: The delays, counted from that of the report's first path.
        data: For a channel of unit mean power: little-endian int16, shape (delay, antenna, 2).
    """

    carrier_hz: Annotated[float, Meta(ge=1, le=1e13)]
    first_s: Annotated[float, Meta(ge=-10, le=10)]
    step_s: Annotated[float, Meta(ge=1e-15, le=1)]
    antennas: Annotated[int, Meta(ge=1, le=64)]
    data: Annotated[bytes, Meta(min_length=4, max_length=8192)]

    def __post_init__(self) -> None:
        if len(self.data) % (4 * self.antennas):
            raise ValueError("the gains are not whole")

    @classmethod
    def of(cls, values: ComplexArray, carrier_hz: float, first_s: float, step_s: float) -> Self:
        parts = np.ascontiguousarray(values, np.complex64).view(np.float32) * GAIN_UNIT
        data = np.rint(parts.clip(-32767, 32767)).astype("<i2").tobytes()
        return cls(carrier_hz, first_s, step_s, values.shape[1], data)

    def values(self) -> ComplexArray:
        """Shape (delay, antenna)."""
        parts = np.frombuffer(self.data, "<i2") / GAIN_UNIT
        return np.asarray(parts.view(np.complex128).reshape(-1, self.antennas))

    def at(self, later_s: float) -> list[complex]:
        """Each antenna's, so much after the report's first path; none if that is not among them."""
        count, row_bytes = self.antennas, 4 * self.antennas
        if len(self.data) == row_bytes:
            return list(self.values()[0].tolist())
        before, share = divmod((later_s - self.first_s) / self.step_s, 1)
        if not 0 <= before < len(self.data) // row_bytes - 1:
            return []
        if count == 1:  # as on a stripe, where this is done thousands of times a second
            a, b, c, d = unpack_from("<4h", self.data, int(before) * row_bytes)
            return [complex(a + share * (c - a), b + share * (d - b)) / GAIN_UNIT]
        parts = iter(unpack_from(f"<{4 * count}h", self.data, int(before) * row_bytes))
        both = [*map(complex, parts, parts)]
        return [(both[k] + share * (both[k + count] - both[k])) / GAIN_UNIT for k in range(count)]


class Placing(Struct, frozen=True, gc=False, array_like=True, cache_hash=True):
    """How far from the site file's place a calibration has found an array, and how surely."""

    moved_m: tuple[Shift, Shift, Shift]
    sigmas_m: tuple[Length, Length, Length]

    @classmethod
    def of(cls, moved_m: ArrayLike, sigmas_m: ArrayLike) -> Self:
        return cls(*map(tuple, np.round([moved_m, sigmas_m], 4).tolist()))


class Report(Struct, frozen=True, gc=False):
    """One transmitter, as heard in one snapshot.

    Attributes:
        tx: The UE's or beacon's id.
        frame: The number that the burst carried.
        paths: Rival guesses at the direct path, the likeliest first. Together they are the
            likelihood of its delay and direction. Where epochs are fast, a UE's may be carried on
            from about 0.1 s before, moved with its clock; its gains are always this snapshot's.
        snr_db: Signal over noise and interference, per antenna and subcarrier.
        rate_error: How much faster the transmitter's clock runs than the AP's, as a fraction.
        mismatch: For a beacon, the share of its channel that differs from the surveyed one.
        novelty: Sent by the APs of release 0.2, and kept in their logs. Nothing uses it.
        errors: For a UE, what the calibration knows of this AP's ranges.
        antenna, turn_deg: On a stripe, each array reports a UE by itself. These are the number of
            its first antenna, and what the calibration adds to its facing.
        placing: From the calibration. Without it, the array is where the site file has it.
        gains: Where the CPU node can use phases. A beacon's are one for each array.
    """

    tx: Name
    frame: Annotated[int, Meta(ge=0, le=65535)]
    paths: Annotated[tuple[Path, ...], Meta(min_length=1, max_length=MOST_PATHS)]
    snr_db: Decibels
    rate_error: Annotated[float, Meta(ge=-0.01, le=0.01)] = 0.0
    rate_sigma: Annotated[float, Meta(ge=1e-15, le=1)] = 1e-12
    mismatch: Share = 0.0
    novelty: Share = 1.0
    errors: SiteErrors = SiteErrors()
    antenna: Annotated[int, Meta(ge=0, le=63)] | None = None
    turn_deg: Annotated[float, Meta(ge=-180, le=180)] = 0.0
    placing: Placing | None = None
    gains: Gains | None = None

    def shares(self) -> list[float]:
        return path_shares(self.paths)


class ReportBatch(Struct, frozen=True):
    """All that one AP made of one snapshot. With nothing heard, `reports` is empty.

    Attributes:
        time_ns, counter, opened_ns: The snapshot's.
        calibrated: Whether a calibration was applied.
        turn_deg: What the calibration adds to the AP's `facing_deg`.
        level_dbfs: Power of the snapshot's loudest symbol.
        profile_db: Impulse response of the best-heard transmitter, in dB below its peak:
            PROFILE_STEPS values half a tap (c / 2B) apart, with the peak at PROFILE_LEAD.
        jammed: Whether interference may have hidden a transmitter that has no report.
        unsought: The transmitters that the AP has not searched for since it started.
    """

    ap: Name
    time_ns: Count
    reports: Annotated[tuple[Report, ...], Meta(max_length=2048)] = ()
    counter: Count | None = None
    opened_ns: Count = 0
    calibrated: bool = False
    turn_deg: Annotated[float, Meta(ge=-180, le=180)] = 0.0
    level_dbfs: Decibels = -200.0
    profile_db: Annotated[
        tuple[Annotated[int, Meta(ge=0, le=255)], ...], Meta(max_length=PROFILE_STEPS)
    ] = ()
    trouble: Trouble | None = None
    jammed: bool = False
    unsought: Annotated[tuple[Name, ...], Meta(max_length=2048)] = ()
