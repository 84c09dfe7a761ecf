"""Radio profiles: a numerology, array and clock mode that suit one kind of hardware."""

from dataclasses import dataclass

from rfloc.site.schema import ClockMode, Signal


@dataclass(frozen=True)
class Profile:
    summary: str
    signal: Signal
    antennas: int
    mode: ClockMode


_WIDE = Signal()
_NARROW = Signal(sample_rate_hz=30.72e6, subcarriers=200)  # all that two AD936x channels allow

PROFILES = {
    "thesis": Profile("the monograph's ideal radios, on one clock", _WIDE, 25, "shared"),
    "usrp": Profile("four-channel USRPs on one 10 MHz and PPS", _WIDE, 4, "aps"),
    "b210": Profile("two-channel B210s on one 10 MHz and PPS", _NARROW, 2, "aps"),
    "pluto": Profile("two-channel Plutos, with no cable between them", _NARROW, 2, "free"),
}
