"""`rfloc ue`, `rfloc beacon` and `rfloc ap`: the nodes that have a radio."""

import gc
import logging
import select
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

from typer import Option

from rfloc.cli.options import Afresh, CalibrationFile, Method, SiteFile

if TYPE_CHECKING:
    from rfloc.files.recorder import RecordingPlan
    from rfloc.nodes.stop import Stop
    from rfloc.records.fix import Fix

NodeId: TypeAlias = Annotated[
    str, Option("--id", metavar="ID", help="Which of the site's nodes this is.")
]
RecordFolder: TypeAlias = Annotated[
    Path | None, Option(metavar="FOLDER", help="Record every processed snapshot as SigMF.")
]
ChannelsOnly: TypeAlias = Annotated[
    bool, Option("--channels-only", help="Record the channels, and not the samples.")
]
RecordFor: TypeAlias = Annotated[
    str | None, Option(metavar="TIME", help="Stop recording after so long, such as 90min or 2d.")
]
RecordSize: TypeAlias = Annotated[
    str | None, Option(metavar="SIZE", help="Stop before an AP's files pass this, such as 50GB.")
]


def ue(site_file: SiteFile, id: NodeId) -> None:
    """Transmit a UE's pilot, and print the fixes that the CPU node sends back."""
    stop = start_node(id)
    from rfloc.nodes.transmitter import run_ue
    from rfloc.site.load import load_site

    run_ue(load_site(site_file), id, partial(_print_fix, stop), stop)


def beacon(site_file: SiteFile, id: NodeId) -> None:
    """Transmit a beacon's pilot."""
    stop = start_node(id)
    from rfloc.nodes.transmitter import run_beacon
    from rfloc.site.load import load_site

    run_beacon(load_site(site_file), id, stop)


def ap(
    site_file: SiteFile,
    id: NodeId,
    calibration_file: CalibrationFile = None,
    method: Method = "default",
    record: RecordFolder = None,
    channels_only: ChannelsOnly = False,
    record_for: RecordFor = None,
    record_size: RecordSize = None,
    force: Afresh = False,
) -> None:
    """Capture snapshots, and send the CPU node their ranges and angles."""
    stop = start_node(id)
    from rfloc.files.recorder import RecordingPlan

    plan = RecordingPlan.from_flags(record, channels_only, record_for, record_size)
    run_ap(site_file, id, calibration_file, method, plan, force, stop)


def run_ap(
    site_file: Path,
    id: str,
    calibration_file: Path | None = None,
    method: str = "default",
    plan: "RecordingPlan | None" = None,
    force: bool = False,
    stop: "Stop | None" = None,
) -> None:
    stop = stop or start_node(id)
    from rfloc.files.calibration import load_calibration
    from rfloc.files.recorder import ApRecorder
    from rfloc.nodes.ap import ApNode
    from rfloc.nodes.steering import SteeredPipeline
    from rfloc.nodes.uplink import Uplink
    from rfloc.pipeline.methods import check_has_channels
    from rfloc.site.load import load_site

    site = load_site(site_file)
    site.ap(id)
    if plan and plan.channels_only:
        check_has_channels(method, site)
    open_writer = partial(ApRecorder, plan, site, id, force) if plan else None

    with Uplink(site, id, method) as uplink:
        calibration = load_calibration(calibration_file, site) if calibration_file else None
        with stop.at_once():
            pipeline = SteeredPipeline(site, id, calibration, method, uplink)
        gc.freeze()  # or a full collection would walk Numba's objects, for a whole epoch
        ApNode(site, id, pipeline, uplink, open_writer).run(stop)


def start_node(name: str) -> "Stop":
    """Take over the signals, and log to standard error with the time and the node's name."""
    from rfloc.nodes.stop import Stop

    stop = Stop.on_signals()
    logging.basicConfig(
        format=f"%(asctime)s {name.replace('%', '%%')}: %(message)s",
        datefmt="%H:%M:%S",
        force=True,
    )
    logging.getLogger("rfloc").setLevel(logging.INFO)
    return stop


def _print_fix(stop: "Stop", fix: "Fix") -> None:
    (xx, _), (_, yy) = fix.covariance_m2
    line = (
        f"{fix.time_s:.3f} {fix.ue}  x {fix.x_m:.2f} m  y {fix.y_m:.2f} m  "
        f"+-{(xx + yy) ** 0.5:.2f} m  {len(fix.aps)} APs"
    )
    if select.select([stop], [sys.stdout], [])[1]:  # a stalled reader must not delay the end
        print(line, *fix.notes, flush=True)
