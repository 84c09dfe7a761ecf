"""`rfloc demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rfloc.base.errors import RflocError

SHORTEST_S = 2  # the last second's epochs are not scored
LONGEST_S = 3600


def demo(
    folder: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Each run gets a new folder in it.")
    ] = Path("rfloc-demo"),
    seconds: Annotated[
        float | None,
        Option("--seconds", metavar="S", help="How long the UEs walk: up to 30 by default."),
    ] = None,
    profile: Annotated[str, Option(metavar="NAME", help="pluto, or stripe.")] = "pluto",
) -> None:
    """Survey, calibrate and run a simulated corridor, with every node as a real process."""
    from rfloc.nodes.stop import Stop

    if seconds is not None and not SHORTEST_S <= seconds <= LONGEST_S:
        raise RflocError(f"--seconds cannot be {seconds:g}; give {SHORTEST_S} to {LONGEST_S}")
    stop = Stop.on_signals()
    from rfloc.demo.run import run_demo

    run_demo(folder, seconds, stop, profile)
