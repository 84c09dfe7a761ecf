"""The demo from start to end: survey, calibrate, run `rfloc up`, watch the fixes, and sum up.

It calibrates from 20 known points, and then powers every radio up afresh. Every epoch of the walk
is scored, fixed or not, and a walk without a fix is an error.
"""

import os
import shlex
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rfloc.base.errors import RflocError, suggest
from rfloc.base.units import NS_PER_S
from rfloc.demo.calibration import calibrate
from rfloc.demo.display import display
from rfloc.demo.ports import reserved_ports
from rfloc.demo.setting import SITES, new_run_folder, write_site
from rfloc.deployment.launcher import children
from rfloc.deployment.launcher.children import STDERR, STDOUT, Child
from rfloc.files.tables.positions import TruthRow, TruthWriter, read_fixes
from rfloc.nodes.client import Client
from rfloc.nodes.stop import Stop
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.epochs import SPAN_NS, Grid
from rfloc.records.status import SiteStatus, UeStatus
from rfloc.simulation.live import LiveAir
from rfloc.site.load import load_site
from rfloc.site.schema import Site

WALK_S = 30.0
SHORTEST_WALK_S = 5.0
FINISH_BY_S = 52.0  # the rest of the minute is for stopping the nodes and drawing the plot
START_PATIENCE_S = 90.0  # only an overloaded machine needs more than a tenth of it
POLL_S = 0.2
LAST_WORDS = 5  # lines of a log, after a failure
_STOPPED_EARLY = "the demo was stopped before it had fixes to score"


def run_demo(parent: Path, seconds: float | None, stop: Stop, profile: str = "pluto") -> None:
    """Without `seconds`, the walk is cut to what is left of a minute."""
    if profile not in SITES:
        raise RflocError(f'there is no demo of the profile "{profile}"; {suggest(profile, SITES)}')
    begun_s, folder = time.monotonic(), new_run_folder(parent)
    with reserved_ports() as ports:
        write_site(folder / "site.toml", ports, profile)
        site = load_site(folder / "site.toml")
        truth = _run(site, folder, begun_s, seconds, stop)
    sum_up(site, folder, truth)


def _run(
    site: Site, folder: Path, begun_s: float, seconds: float | None, stop: Stop
) -> list[TruthRow]:
    what = f"two-antenna APs, a beacon and {len(site.ues)} walking UEs, with no clock in common"
    if site.clock.coherent:
        what = "stripes of four antennas on one reference, a beacon and a UE on a trolley"
    _say(f"All radios are simulated: {len(site.aps)} {what}.")
    (logs := folder / "logs").mkdir()
    _calibrate(site, folder, logs / "calibration.log", stop)
    _say(f"Starting {len(site.nodes)} radios, each powered up afresh in a process of its own ...")
    with (
        _child(partial(_up, folder), logs / "up.log") as up,  # before any thread starts
        LiveAir(site) as air,
        Client(site) as client,
    ):
        statuses = _statuses(client, partial(_check, up, logs / "up.log"), stop)
        _wait_for_fixes(statuses)
        if stop.requested:
            raise RflocError(_STOPPED_EARLY)
        if seconds is None:
            seconds = min(max(begun_s + FINISH_BY_S - time.monotonic(), SHORTEST_WALK_S), WALK_S)
        _say(f"The live page is at {site.network.page}/")
        return _watch(site, air, statuses, seconds)


def _calibrate(site: Site, folder: Path, log: Path, stop: Stop) -> None:
    """In a process of its own, as Ctrl-C must end the demo even while Numba compiles."""
    _say("Surveying and calibrating ...")
    with _child(partial(calibrate, site, folder), log) as child:
        children.wait_for_any([child], stop)
        if stop.requested:
            raise RflocError(_STOPPED_EARLY)
        _check(child, log)
    _say(textwrap.indent(log.read_text(errors="replace").strip(), "  "))


def _up(folder: Path) -> None:
    files = {
        "--calibration": "calibration.json",
        "--output": "fixes.csv",
        "--log": "reports.jsonl",
        "--logs": "logs",
    }
    flags = [f"{flag}={folder / name}" for flag, name in files.items()]
    # -P: a folder called rfloc where the user stands must not shadow the package.
    command = [sys.executable, "-P", "-m", "rfloc", "up", *flags, "--", str(folder / "site.toml")]
    os.execv(sys.executable, command)


@contextmanager
def _child(work: Callable[[], None], log: Path) -> Iterator[Child]:
    def logged() -> None:
        compile_kernels()  # first, so that the user sees its progress
        children.redirect(log, STDOUT, STDERR)
        work()

    child = children.fork(log.stem, logged)
    try:
        yield child
    finally:
        children.end([child], 2 * children.GRACE_S)


def _check(child: Child, log: Path) -> None:
    if child.exitcode:
        lines = log.read_text(errors="replace").splitlines()[-LAST_WORDS:]
        summary = f"{child.name} {children.how_it_ended(child)}; the logs are in {log.parent}"
        raise RflocError("\n  ".join([summary, *lines]))


def _statuses(client: Client, check: Callable[[], None], stop: Stop) -> Iterator[SiteStatus | None]:
    """Until the stop, the CPU node's newest status as it comes, or None while it is silent."""
    while not stop.requested:
        check()
        found = [message for message in client.receive(POLL_S) if isinstance(message, SiteStatus)]
        yield found[-1] if found else None


def _wait_for_fixes(statuses: Iterator[SiteStatus | None]) -> None:
    deadline_s = time.monotonic() + START_PATIENCE_S
    for status in statuses:
        running = status and all(ap.state != "down" for ap in status.aps)
        if status and running and all(map(_has_calibrated_fix, status.ues)):
            return
        if time.monotonic() > deadline_s:
            return  # the walk then shows what is wrong


def _has_calibrated_fix(ue: UeStatus) -> bool:
    return ue.fix is not None and not ue.reason and "uncalibrated" not in ue.fix.notes


def _watch(
    site: Site, air: LiveAir, statuses: Iterator[SiteStatus | None], seconds: float
) -> list[TruthRow]:
    """Show the walk, and return the truth of every epoch in it, fixed or not."""
    period_ns, end_s = Grid(site).period_ns, time.monotonic() + seconds
    first_ns = time.time_ns() // period_ns * period_ns + period_ns
    last_ns = first_ns
    with display(site, air) as show:
        for status in statuses:
            left_s = max(end_s - time.monotonic(), 0.0)
            if status:
                show(status, left_s)
            # Later epochs may still be on their way when the nodes are stopped.
            last_ns = time.time_ns() - round(site.network.deadline_s * NS_PER_S)
            if left_s == 0:
                break
    return [
        TruthRow(time_ns / NS_PER_S, ue.id, *air.position_m(ue.id, time_ns))
        for time_ns in range(first_ns, last_ns, period_ns)
        for ue in site.ues
    ]


def sum_up(site: Site, folder: Path, truth: list[TruthRow]) -> None:
    """Score the fixes in `folder` that fall within the truth, and plot them."""
    from rfloc.analysis.evaluation import evaluate  # here, as Matplotlib would delay the start
    from rfloc.analysis.evaluation_plot import plot_evaluation
    from rfloc.analysis.figures import save_figure

    if not truth:
        raise RflocError(_STOPPED_EARLY)
    with TruthWriter(folder / "truth.csv") as writer:
        for row in truth:
            writer.write(row)
    first_s, last_s = truth[0].time_s - SPAN_NS / NS_PER_S, truth[-1].time_s + SPAN_NS / NS_PER_S
    fixes = [fix for fix in read_fixes(folder / "fixes.csv") if first_s < fix.time_s < last_s]
    if not fixes:
        raise RflocError(f"the demo got no fixes; the nodes' logs in {folder / 'logs'} tell why")
    evaluation = evaluate(fixes, truth, site)
    figure = plot_evaluation(evaluation, site)
    figure.supxlabel("rfloc demo: all radios are simulated", size="medium")
    save_figure(figure, folder / "errors.png")
    replay = shlex.join(["rfloc", "play", str(folder / "site.toml"), str(folder / "reports.jsonl")])
    _say(f"\nSimulated, against the simulator's truth:\n{evaluation.summary()}")
    _say(f"\nPlot:   {folder / 'errors.png'}\nReplay: {replay}")


def _say(text: str) -> None:
    print(text, flush=True)
