"""Radio profiles: a numerology, array and clock mode that suit one kind of hardware."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from rfloc.site.schema import ClockMode, Signal

FIRST_SUBNET = 3  # 192.168.2.1 stays free for the next Pluto out of its box


@dataclass(frozen=True)
class Profile:
    summary: str
    signal: Signal
    antennas: int
    mode: ClockMode
    driver: str | None = None
    address: str = ""  # what follows a USRP's serial number
    stripes: bool = False

    def radio_lines(self) -> Iterator[str]:
        """A commented `radio` line for each node in turn, with an address of its own."""
        for number in count():
            address = f"serial=YOURS_{number + 1}{self.address}"
            if self.driver == "pluto":  # those on one host's USB need a subnet each
                high, low = divmod(FIRST_SUBNET + number, 256)
                address = f"ip:10.{high}.{low}.1" if high else f"ip:192.168.{low}.1"
            line = f'# radio = {{ driver = "{self.driver}", address = "{address}" }}\n'
            yield line if self.driver else ""


_WIDE = Signal()
_HALF = Signal(sample_rate_hz=61.44e6, subcarriers=400)  # four channels of it are 7.9 Gbit/s
_NARROW = Signal(sample_rate_hz=30.72e6, subcarriers=200)  # all that two AD936x channels allow

# An N310 ships with these addresses. Its second port runs at 10 Gbit/s with either FPGA image.
_TWO_LINKS = ",addr=192.168.10.2,second_addr=192.168.20.2,master_clock_rate=122.88e6"
_ONE_LINK = ",addr=192.168.20.2,master_clock_rate=122.88e6"
_N310S = "four-channel N310s on one 10 MHz and PPS"

PROFILES = {
    "thesis": Profile("the monograph's ideal radios, on one clock", _WIDE, 25, "shared"),
    "usrp": Profile(f"{_N310S}, with two 10 GbE links each", _WIDE, 4, "aps", "usrp", _TWO_LINKS),
    "usrp-one-link": Profile(
        f"{_N310S}, with one 10 GbE link each", _HALF, 4, "aps", "usrp", _ONE_LINK
    ),
    "stripe": Profile(f"radio stripes, fed by {_N310S}", _HALF, 4, "aps", "usrp", _ONE_LINK, True),
    "b210": Profile("two-channel B210s on one 10 MHz and PPS", _NARROW, 2, "aps", "usrp"),
    "pluto": Profile("two-channel Plutos, with no cable between them", _NARROW, 2, "free", "pluto"),
}
