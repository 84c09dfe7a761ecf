"""Which of this host's USB buses or network ports leads to a radio, as Linux's files tell it.

Nothing is sent. On another system, or for a radio that is not attached here, nothing is found.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

from rfloc.site.radio import RadioSettings

ROOT = Path("/")
ADDRESS_KEYS = ("addr", "second_addr", "third_addr", "fourth_addr")  # of a USRP's links
ANALOG_DEVICES, ETTUS, NI = "0456", "2500", "3923"  # as USB vendors


class Wire(NamedTuple):
    """Attributes:
    name: The bus or the port, which radios may share.
    end: What tells the radio at its end from the others on it.
    """

    name: str
    end: str
    is_usb: bool
    bits_per_s: float


def wires_to(radio: RadioSettings) -> list[Wire]:
    """One for each of a real radio's links that ends at this host."""
    scheme, _, place = (radio.address or "").partition(":")
    if radio.driver == "usrp":
        arguments = radio.arguments
        if hosts := [arguments[key] for key in ADDRESS_KEYS if key in arguments]:
            return [wire for host in hosts for wire in _routed(host)]
        return list(_plugged((ETTUS, NI), serial=arguments.get("serial", "?")))
    if scheme == "usb":
        bus, device = (str(int(number)) for number in place.split(".")[:2])
        return list(_plugged((ANALOG_DEVICES,), busnum=bus, devnum=device))
    return list(_routed(place.partition(":")[0]))


def is_forbidden(radio: RadioSettings) -> bool:
    """Whether a Pluto is at its usb: address, and this user may not open it."""
    scheme, _, place = (radio.address or "").partition(":")
    if scheme != "usb":
        return False
    node = ROOT.joinpath("dev/bus/usb", *(f"{int(part):03}" for part in place.split(".")[:2]))
    return node.exists() and not os.access(node, os.R_OK | os.W_OK)


def socket_buffer_bytes() -> int | None:
    """The most that Linux lets one socket hold."""
    text = _read(ROOT / "proc/sys/net/core/rmem_max")
    return int(text) if text.isdigit() else None


def _plugged(vendors: tuple[str, ...], **attributes: str) -> Iterator[Wire]:
    for device in sorted(ROOT.glob("sys/bus/usb/devices/*")):
        if _read(device / "idVendor") in vendors and all(
            _read(device / name) == value for name, value in attributes.items()
        ):
            yield from _usb(device)


def _usb(device: Path) -> Iterator[Wire]:
    with suppress(ValueError):  # it was unplugged just now
        name = f"USB bus {_read(device / 'busnum')}"
        yield Wire(name, _read(device / "devnum"), True, float(_read(device / "speed")) * 1e6)


def _routed(host: str) -> Iterator[Wire]:
    if not (port := _port_towards(host)):
        return
    folder = ROOT / "sys/class/net" / port
    if _read((device := (folder / "device").resolve().parent) / "idVendor") == ANALOG_DEVICES:
        yield from _usb(device)  # a Pluto shows itself as a network adapter
    elif (speed := _read(folder / "speed")).isdigit() and int(speed):
        yield Wire(port, host, False, int(speed) * 1e6)


def _port_towards(host: str) -> str | None:
    """The network port whose own subnet holds this IPv4 address."""
    try:
        number = int.from_bytes(IPv4Address(host).packed, sys.byteorder)  # as the table has it
    except ValueError:
        return None
    routes = []
    for line in _read(ROOT / "proc/net/route").splitlines()[1:]:
        port, subnet, gateway, _, _, _, _, mask, *_ = line.split()
        if not int(gateway, 16) and int(mask, 16) and number & int(mask, 16) == int(subnet, 16):
            routes.append((int(mask, 16).bit_count(), port))
    return max(routes)[1] if routes else None


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
