"""Loopback ports that stay free between being written into a site file and being listened on."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle, islice

from rfloc.base.errors import RflocError

HOST = "127.0.0.1"
# Below the ports that a system picks by itself, for port 0 and for outgoing connections: it may
# give one of those away at any moment.
PORTS = range(11_000, 16_000)
BLOCK = 50


class Ports:
    """Hands out the ports of one block in turn, so that each rests long before its next use."""

    def __init__(self, block: range) -> None:
        self._block, self._turns = block, cycle(block)

    def take(self) -> int:
        for port in islice(self._turns, len(self._block)):
            try:
                socket.create_server((HOST, port)).close()
            except OSError:
                continue
            return port
        raise _none_free(self._block)


@contextmanager
def reserved_ports() -> Iterator[Ports]:
    """A block that no other caller gets meanwhile, in this process or another."""
    with socket.socket(type=socket.SOCK_DGRAM) as claim:
        # The UDP port of the same number is the lock: it leaves TCP free, and ends with us.
        for first in PORTS[::BLOCK]:
            try:
                claim.bind((HOST, first))
            except OSError:
                continue
            yield Ports(range(first, first + BLOCK))
            return
    raise _none_free(PORTS)


def _none_free(ports: range) -> RflocError:
    return RflocError(
        f"no port from {ports[0]} to {ports[-1]} is free on {HOST}; stop what is using them"
    )
