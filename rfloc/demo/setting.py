"""The demo's folder and site file."""

import socket
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from rfloc.errors import RflocError
from rfloc.site.template import site_text

UES = 2
DEADLINE_S = 1.0  # twelve processes share a laptop, and start all at once


def new_run_folder(parent: Path) -> Path:
    """The first free one of run-1, run-2, ...: so nothing is ever replaced or deleted."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        numbers = count(1)
        while not _made(folder := parent / f"run-{next(numbers)}"):
            pass
    except OSError as error:
        raise RflocError(
            f"{parent}: cannot make a folder there ({error.strerror}); choose another with -o"
        ) from None
    return folder


def write_site(path: Path) -> None:
    """Eight free-running Plutos around 30 x 10 m, with the CPU node on free ports."""
    reports, fixes, page = free_ports(3)
    network = f"""
[network]
reports = "tcp://127.0.0.1:{reports}"
fixes = "tcp://127.0.0.1:{fixes}"
page = "http://127.0.0.1:{page}"
deadline_s = {DEADLINE_S}
"""
    path.write_text(site_text("pluto", ues=UES) + network, "utf-8")


def free_ports(number: int) -> list[int]:
    """So many different loopback ports that are free just now."""
    with ExitStack() as stack:
        servers = (socket.create_server(("127.0.0.1", 0)) for _ in range(number))
        return [stack.enter_context(server).getsockname()[1] for server in servers]


def _made(folder: Path) -> bool:
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    return True
