"""Keep a second process of one node off this host, also while no CPU node runs."""

import errno
import hashlib
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from rfloc.base.errors import RflocError
from rfloc.nodes.processes import Process, holder_of_name, how_to_end
from rfloc.site.digests import site_digests
from rfloc.site.schema import Site


@contextmanager
def claim(site: Site, id: str) -> Iterator[None]:
    """The claim is the name of a Linux abstract socket, which ends with its process."""
    node = site.network.reports, site_digests(site), id, site.node(id).radio.address
    name = f"rfloc-{hashlib.sha256(repr(node).encode()).hexdigest()[:32]}"
    with socket.socket(socket.AF_UNIX) as held:
        try:
            held.bind(f"\0{name}")
        except OSError as error:  # any other means that this system has no such names
            if error.errno == errno.EADDRINUSE:
                raise twin_error(id, holder_of_name(name)) from None
        yield


def twin_error(id: str, holder: Process | None = None) -> RflocError:
    return RflocError(
        f'another process already runs as "{id}"; end that one first{how_to_end(holder)}, or give '
        "this one its own id"
    )
