"""Keep a second process of one node off this host, also while no CPU node runs."""

import errno
import hashlib
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from rfloc.base.errors import RflocError
from rfloc.site.digests import site_digests
from rfloc.site.schema import Site


@contextmanager
def claim(site: Site, id: str) -> Iterator[None]:
    """The claim is the name of a Linux abstract socket, which ends with its process."""
    node = site.network.reports, site_digests(site), id, site.node(id).radio.address
    with socket.socket(socket.AF_UNIX) as name:
        try:
            name.bind(f"\0rfloc-{hashlib.sha256(repr(node).encode()).hexdigest()[:32]}")
        except OSError as error:  # any other means that this system has no such names
            if error.errno == errno.EADDRINUSE:
                raise twin_error(id) from None
        yield


def twin_error(id: str) -> RflocError:
    return RflocError(
        f'another process already runs as "{id}"; end that one first, or give this one its own id'
    )
