"""The demo's folder and site file."""

from itertools import count
from pathlib import Path

from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.demo.ports import HOST, Ports
from rfloc.site.template import corridor_area, corridor_site, site_text, text_of

UES = 2
TROLLEY = "carried = false  # on a trolley: a person would hide half the antennas\ngait = false\n"
DEADLINE_S = 1.0  # twelve processes share a laptop, and start all at once


def _stripes() -> str:
    """As much as two cores can simulate and locate: a short corridor, and few epochs a second."""
    site = corridor_site("stripe", corridor_area(16.0, 4.0))
    text = text_of("stripe", replace(site, clock=replace(site.clock, epoch_rate_hz=40.0)))
    return text + TROLLEY


SITES = {"pluto": lambda: site_text("pluto", ues=UES), "stripe": _stripes}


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


def write_site(path: Path, ports: Ports, profile: str = "pluto") -> None:
    """With the CPU node on free ports."""
    network = f"""
[network]
reports = "tcp://{HOST}:{ports.take()}"
fixes = "tcp://{HOST}:{ports.take()}"
page = "http://{HOST}:{ports.take()}"
deadline_s = {DEADLINE_S}
"""
    path.write_text(SITES[profile]() + network, "utf-8")


def _made(folder: Path) -> bool:
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    return True
