"""What a radio hands to an AP: the first of `Snapshot` -> `Channel` -> `Report` -> `Fix`."""

from dataclasses import dataclass

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import ComplexArray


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

    def __post_init__(self) -> None:
        if not (isinstance(self.iq, np.ndarray) and self.iq.dtype.kind == "c"):
            found = getattr(self.iq, "dtype", type(self.iq).__name__)
            raise RflocError(f"a snapshot's iq is of the type {found}; give a complex NumPy array")
        for name in ("time_ns", "counter", "opened_ns"):
            value = getattr(self, name)
            if isinstance(value, np.integer):  # which would overflow in arithmetic on cycles
                object.__setattr__(self, name, int(value))
            elif not isinstance(value, int) and not (name == "counter" and value is None):
                raise RflocError(
                    f"a snapshot's {name} is {value!r}; give an integer, as a float that large "
                    "loses nanoseconds"
                )
