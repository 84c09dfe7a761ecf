"""What a node needs from a radio."""

from typing import Protocol, runtime_checkable

from rfloc.base.errors import RflocError
from rfloc.base.units import ComplexArray
from rfloc.radio.tuning import Span
from rfloc.records.report import Trouble
from rfloc.records.snapshot import Snapshot

UNMUTED = Trouble(
    "its radio could not be muted, and may still be sending",
    "pull its power, or run `rfloc radio stop SITE` once it answers",
)


class RadioError(RflocError):
    """The radio is unreachable, unplugged or stalled. Closing and opening it again may help."""


class CaptureLostError(RadioError):
    """One snapshot was late, short or had a gap. The radio is still good for the next."""


class RadioBusyError(RadioError):
    """Another program holds the radio, and has been left undisturbed."""


class Radio(Protocol):
    """An open radio, tuned as the site file says for one node."""

    def transmit(self, cycle: ComplexArray) -> None:
        """Start sending samples within +-1 in a loop, until `close`.

        In mode `shared`, the loop starts whenever the sample counter is a multiple of its length.
        """

    def capture(self, samples: int, at_ns: int) -> Snapshot:
        """Wait for the Unix time `at_ns`, and return fresh contiguous samples from then on.

        APs that share a clock and are given one time start on the same sample.
        """

    def check(self) -> None:
        """Raise RadioError if the radio has stopped working. Call it about once a second."""

    def close(self) -> None:
        """Silence the transmitter and let go of the device. Never raises; may be called twice."""


@runtime_checkable
class RealRadio(Radio, Protocol):
    """What `rfloc doctor` can also ask of hardware.

    Attributes:
        hardware: Its model, serial number, and firmware and driver versions.
        phases_repeat: Whether its receivers' phases are known to be the same at every start.
    """

    hardware: dict[str, str]
    phases_repeat: bool

    def retune(self, carrier_hz: float) -> None:
        """Move the receivers to another carrier. The transmitter is not touched."""

    def rx_gains(self) -> Span:
        """The gains that its receivers offer on the present carrier."""

    def read_back(self) -> dict[str, float | str]:
        """What was set, as the device now reports it, under the vendor's names."""


@runtime_checkable
class QueueingRadio(Radio, Protocol):
    """One that takes commands ahead of time, so that a host that pauses loses no snapshot."""

    def capture_next(self, samples: int, period_ns: int) -> Snapshot:
        """The next of a series, at multiples of the period: in the time that the radio shares with
        others, or else in Unix time. After a long pause, some are left out.
        """


def lesser_trouble(radio: Radio) -> Trouble | None:
    """What the last `check` found wrong with a radio that still works; after `close`, UNMUTED."""
    return getattr(radio, "trouble", None)


def describe(radio: Radio) -> dict[str, str]:
    """A real radio's model, serial number, and firmware and driver versions; else nothing."""
    return dict(getattr(radio, "hardware", {}))


def hardware(radio: Radio) -> str:
    """The same as one line, for logs and recordings."""
    return ", ".join(f"{key}={value}" for key, value in describe(radio).items())
