"""`rfloc cpu`: the CPU node, joined to its page and its files."""

import gc
import logging
import math
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

from typer import Option

from rfloc.base.errors import RflocError
from rfloc.cli.nodes import start_node
from rfloc.cli.options import Afresh, Method, NoTrack, SiteFile

if TYPE_CHECKING:
    from rfloc.nodes.storage import Spool
    from rfloc.pipeline.epochs import Epoch
    from rfloc.records.fix import Fix
    from rfloc.site.schema import Site

YOUNG_OBJECTS = 50_000  # before garbage is looked for: more than an epoch makes and frees
STALL_S = 30.0  # a disk may stall for so long, and nothing is lost
MOST_WAITING_REPORTS = 200_000  # some 100 MB

FixesFile: TypeAlias = Annotated[
    Path | None, Option("-o", "--output", metavar="FILE", help="Write the fixes as CSV.")
]
ReportsFile: TypeAlias = Annotated[
    Path | None, Option("--log", metavar="FILE", help="Log the reports, for `rfloc solve`.")
]
HeldFile: TypeAlias = Annotated[
    Path | None,
    Option(
        "--calibration",
        metavar="FILE",
        help="Where the CPU node keeps the APs' calibration, if not beside the site file.",
    ),
]

log = logging.getLogger(__name__)


def cpu(
    site_file: SiteFile,
    method: Method = "default",
    no_track: NoTrack = False,
    output: FixesFile = None,
    log_file: ReportsFile = None,
    force: Afresh = False,
    held_file: HeldFile = None,
) -> None:
    """Turn the APs' reports into fixes, publish them, and serve the live page."""
    run_cpu(site_file, method, no_track, output, log_file, held_file, force=force)


def run_cpu(
    site_file: Path,
    method: str,
    no_track: bool,
    output: Path | None,
    log_file: Path | None,
    held_file: Path | None,
    *,
    force: bool = False,
    announce: bool = False,
) -> None:
    """With `announce`, the page's address goes to standard output and not to the log."""
    stop = start_node("cpu")
    from rfloc.base.text import counted
    from rfloc.dashboard.controls import Controls
    from rfloc.dashboard.server import Dashboard
    from rfloc.files.output import check_output
    from rfloc.nodes.cpu import CpuNode
    from rfloc.nodes.held import HeldCalibration, default_file
    from rfloc.nodes.keys import CALIBRATING_TOKEN_FILE, TOKEN_FILE, calibrating_token, page_token
    from rfloc.nodes.mqtt.bridge import Bridge, check_mqtt
    from rfloc.nodes.storage import logging_aside
    from rfloc.pipeline.cpu import CpuPipeline
    from rfloc.pipeline.methods import method_named
    from rfloc.site.load import load_site

    site = load_site(site_file)
    if output and log_file and output.resolve() == log_file.resolve():
        raise RflocError(f"{output}: -o and --log name the same file; give each its own")
    held = None
    if not method_named(method, site).thesis_solver:
        held = HeldCalibration(site, held_file or default_file(site_file))
    elif held_file:
        raise RflocError(f'method "{method}" knows no calibration; leave --calibration out')
    for path in filter(None, (output, log_file)):
        if held and path.resolve() == held.path.resolve():
            raise RflocError(f"{path} is where the calibration is kept; choose another name")
        check_output(path, inputs=[site_file, *site.files], force=True)  # writers judge the rest
    token, calibrating = page_token(site), calibrating_token(site)
    check_mqtt(site.mqtt)
    with stop.at_once():
        pipeline = CpuPipeline(site, method, track=not no_track)
    with ExitStack() as stack:
        stack.enter_context(logging_aside())
        # Sockets first: a second CPU node must fail before it touches the first one's files.
        node = stack.enter_context(CpuNode(site, pipeline, method, held))
        controls = stack.enter_context(Controls(node.board, site_file, held.path)) if held else None
        page = Dashboard(
            site,
            *site.network.address("page"),
            token,
            controls=controls,
            calibrating_token=calibrating,
            site_name=site_file.name,
        )
        stack.enter_context(page)
        fixes, epochs = _open_files(stack, site, output, log_file, force)
        if site.mqtt:
            node.also_publish(stack.enter_context(Bridge(site.mqtt)))
        if site.network.insecure:
            log.warning("network.insecure is set: whoever reaches this host can read and forge")
        if held:
            log.info("the calibration %s %s", "is" if held.id else "will be kept in", held.path)
        if token:
            files = Path(site.network.keys or "", TOKEN_FILE), CALIBRATING_TOKEN_FILE
            log.info("the page asks for the token in %s, or to calibrate for that in %s", *files)
        if announce:
            with suppress(BrokenPipeError):  # whoever read the address may have left since
                # In one write, or a line of the log could land within the address.
                print(f"The live page is at {page.url}\n", end="", flush=True)
        else:
            log.info("page at %s", page.url)
        node.when_calibrating(page.start_afresh)
        gc.freeze()  # or a full collection would walk Numba's objects, for a whole epoch
        gc.set_threshold(YOUNG_OBJECTS)
        status = node.run(stop, page.publish, fixes, epochs, page.add_fixes)
    log.info(
        "%d fixes in %d epochs; dropped: %s",
        status.fixes,
        status.epochs,
        counted(status.drops) or "nothing",
    )


def _open_files(
    stack: ExitStack, site: "Site", output: Path | None, log_file: Path | None, force: bool
) -> tuple["Spool[Fix] | None", "Spool[Epoch] | None"]:
    from rfloc.files.log import ReportLog
    from rfloc.files.tables.positions import FixLog
    from rfloc.nodes.storage import Spool

    reports = len(site.aps) * max(len(site.transmitters), 1)
    waiting = math.ceil(min(STALL_S * site.clock.epoch_rate_hz, MOST_WAITING_REPORTS / reports))
    fixes = epochs = None
    if output:
        table = stack.enter_context(FixLog(output, force))
        fixes = stack.enter_context(Spool(table.write, waiting * len(site.ues), output))
    if log_file:
        lines = stack.enter_context(ReportLog(log_file, site, force))
        epochs = stack.enter_context(Spool(lines.write, waiting, log_file))
    return fixes, epochs
