"""A node's `radio` table in the site file. docs/radios.md describes each key."""

import re
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, structs

from rfloc.site.section import Section, check_names

Gain: TypeAlias = Annotated[float, Meta(ge=-100, le=100)]
Channel: TypeAlias = Annotated[int, Meta(ge=0, le=63)]

# Anything less than these makes the vendors' libraries search, and open whatever they find.
_IIO_URI = re.compile(r"ip:[\w\[][\w.:%\[\]-]*|usb:\d+\.\d+(\.\d+)?|local:", re.ASCII)
_UHD_PAIR = re.compile(r"\w+=[\w./:-]+", re.ASCII)
_UHD_IDENTITIES = ("addr", "serial", "resource")


class RadioSettings(Section, frozen=True):
    """Which radio a node uses, and how. Gains are on the device's own scale."""

    driver: Literal["simulated", "loopback", "pluto", "usrp"] = "simulated"
    address: Annotated[str, Meta(max_length=500)] | None = None
    rx_gain_db: Gain | None = None
    tx_gain_db: Gain | None = None
    channels: Annotated[tuple[Channel, ...], Meta(min_length=1, max_length=64)] | None = None
    port: Annotated[str, Meta(min_length=1, max_length=32)] | None = None
    reference: Literal["internal", "external", "gpsdo"] | None = None

    def __post_init__(self) -> None:
        if not self.is_hardware:
            for key, value in structs.asdict(self).items():
                if key != "driver" and value is not None:
                    raise ValueError(
                        f'{key} means nothing to a {self.driver} radio; set driver = "pluto" or '
                        '"usrp", or remove it'
                    )
        elif self.driver == "pluto":
            self._check_pluto()
        else:
            self._check_usrp()
        check_names(port=self.port)
        if self.channels and len(set(self.channels)) < len(self.channels):
            raise ValueError("channels names one channel twice; give each antenna its own")

    @property
    def is_hardware(self) -> bool:
        return self.driver in ("pluto", "usrp")

    @property
    def arguments(self) -> dict[str, str]:
        """A USRP's address, taken apart."""
        pairs = (pair.strip().partition("=") for pair in (self.address or "").split(","))
        return {key: value for key, _, value in pairs}

    def _check_pluto(self) -> None:
        if not _IIO_URI.fullmatch(self.address or ""):
            raise ValueError(
                'a Pluto needs a full libiio URI; write address = "ip:192.168.2.1", "usb:1.4.5" '
                'or "local:"'
            )
        if self.reference is not None:
            raise ValueError("a Pluto's reference is chosen by a boot variable; remove reference")
        if self.port is not None:
            raise ValueError("a Pluto has one connector for each channel; remove port")

    def _check_usrp(self) -> None:
        pairs = [pair.strip() for pair in (self.address or "").split(",")]
        keys = [pair.partition("=")[0] for pair in pairs]
        if not all(map(_UHD_PAIR.fullmatch, pairs)) or not set(keys) & set(_UHD_IDENTITIES):
            raise ValueError(
                "a USRP needs device arguments that name one unit; write "
                'address = "serial=31A5F2C" or "addr=192.168.10.2,master_clock_rate=122.88e6"'
            )
        if "driver" in keys and "driver=uhd" not in pairs:
            raise ValueError(
                "of SoapySDR's radios only USRPs are supported, as others' timing is untested; "
                "remove driver= from address"
            )
