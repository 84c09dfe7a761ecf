"""Checks of the host itself: the vendors' libraries, its clock and its keys."""

import ctypes
import socket
import sys
from collections.abc import Iterator

from rfloc.base.errors import RflocError
from rfloc.deployment.doctor.finding import Finding, listing
from rfloc.nodes.keys import CPU, Keys, key_name
from rfloc.radio.libiio import iio_versions, load_iio
from rfloc.radio.soapy import soapy_versions
from rfloc.site.network import Address
from rfloc.site.schema import Site

CHRONY = "run chrony with the settings that `rfloc firmware` writes"
CLOCK_ERROR_S = 0.005  # two hosts this far off, each its own way, near half a transmitter's cycle
UNSYNCHRONISED = 5  # adjtimex's TIME_ERROR


class _Timex(ctypes.Structure):
    """The start of Linux's `struct timex`, and room for the rest."""

    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("esterror_us", ctypes.c_long),
        ("rest", ctypes.c_long * 64),
    )


def check_libraries(driver: str) -> Finding:
    try:
        if driver == "pluto":
            load_iio()
        versions = iio_versions() if driver == "pluto" else soapy_versions()
    except RflocError as error:
        return Finding("FAIL", "host", "libraries", str(error))
    return Finding("ok", "host", "libraries", listing(versions))


def check_clock(site: Site) -> Finding:
    if (cpu := site.network.address("reports")).is_loopback:
        return Finding("ok", "host", "clock", "all nodes run on this host, and share its clock")
    if sys.platform != "linux":
        return Finding("warn", "host", "clock", f"its error cannot be read here; {CHRONY}")
    if (error_s := clock_error_s()) is None:
        if is_this_host(cpu):
            return Finding("ok", "host", "clock", "this is the CPU node's host: others follow it")
        return Finding("FAIL", "host", "clock", f"it follows no time server; {CHRONY}")
    if error_s > CLOCK_ERROR_S:
        return Finding("FAIL", "host", "clock", f"it may be {error_s * 1e3:.0f} ms off; {CHRONY}")
    return Finding("ok", "host", "clock", f"within {error_s * 1e3:.1f} ms of its time server")


def check_keys(folder: str, ids: list[str], run_here: bool) -> Iterator[Finding]:
    """Unless these nodes are known to run here, their secrets may rightly be elsewhere."""
    keys, faults = Keys(folder), {}
    for id in ids:
        try:
            keys.public(CPU)
            keys.pair(key_name(id))
        except RflocError as error:
            faults[str(error)] = Finding("FAIL" if run_here else "warn", id, "keys", str(error))
    yield from faults.values() or [Finding("ok", "host", "keys", "present, sound and private")]


def clock_error_s() -> float | None:
    """As chrony, ntpd or systemd told the kernel. With no mode set, the call only reads."""
    state = _Timex()
    if ctypes.CDLL(None).adjtimex(ctypes.byref(state)) in (-1, UNSYNCHRONISED):
        return None
    return float(state.esterror_us / 1e6)


def is_this_host(address: Address) -> bool:
    """Only a host's own address can be bound. Nothing is sent."""
    try:
        with socket.socket(socket.AF_INET6 if address.is_ipv6 else socket.AF_INET) as trial:
            trial.bind((address.host, 0))
    except OSError:
        return False
    return True
