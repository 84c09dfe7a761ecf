"""What a radio hands to an AP: the first of `Snapshot` -> `Report` -> `Fix`."""

from dataclasses import dataclass

from rfloc.units import ComplexArray


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Contiguous samples from all antennas of one AP.

    Attributes:
        iq: complex64 samples, shape (antenna, sample), with the converter's full scale at 1.
        time_ns: The host's clock at the first sample, as Unix time. Good to milliseconds.
        counter: The radio's sample counter at the first sample, where APs share one.
        opened_ns: When the radio was last opened. Phases and delays hold while it stays the same.
    """

    iq: ComplexArray
    time_ns: int
    counter: int | None = None
    opened_ns: int = 0
