"""Write a run of the simulator to disk, as a recording with its truth."""

import logging
import shutil
from contextlib import ExitStack
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.base.text import file_stem
from rfloc.base.units import NS_PER_S
from rfloc.files.output import Inputs, check_output
from rfloc.files.sigmf.metadata import DATA, META
from rfloc.files.sigmf.writer import SnapshotWriter
from rfloc.files.tables.positions import TruthRow, TruthWriter
from rfloc.simulation.hardware import low_gain_notes
from rfloc.simulation.itinerary import Itinerary, epoch_bytes, itinerary_of
from rfloc.simulation.scenes import Scene, simulate_epochs
from rfloc.site.schema import Site

TRUTH = "truth.csv"


def simulate(
    site: Site,
    folder: str | Path,
    scene: Scene = "walk",
    epochs: int | None = None,
    *,
    force: bool = False,
) -> Path:
    """`record` a scene that has no route."""
    return record(site, folder, itinerary_of(site, scene, epochs), force=force)


def record(
    site: Site,
    folder: str | Path,
    itinerary: Itinerary,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> Path:
    """Write a SigMF recording of each AP into a folder, and return the path of its truth table.

    Args:
        force: Whether to replace a recording that is already there.
    """
    scene, count, motions, route = itinerary
    folder, run = Path(folder), simulate_epochs(site, scene, count, motions=motions)
    _check_folder(site, folder, count, force, [route, *site.files])
    for note in low_gain_notes(site):
        logging.getLogger(__name__).warning(note)
    with ExitStack() as stack:
        truth = stack.enter_context(TruthWriter(folder / TRUTH, force=force))
        writers = {
            ap.id: stack.enter_context(SnapshotWriter(folder, site, ap.id, force=force))
            for ap in site.aps
        }
        for epoch in progress(run, "simulating", count):
            for ue_id, position_m in epoch.truth_m.items():
                truth.write(TruthRow(epoch.time_ns / NS_PER_S, ue_id, *position_m))
            for ap_id, snapshot in epoch.snapshots.items():
                writers[ap_id].write(snapshot)
    return folder / TRUTH


def _check_folder(site: Site, folder: Path, epochs: int, force: bool, inputs: Inputs) -> None:
    """Refuse before any file is touched, so that a refusal loses nothing."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise RflocError(f"{existing} is a file; give the name of a folder")
    names = [file_stem(ap.id) + suffix for ap in site.aps for suffix in (META, DATA)]
    paths = [folder / name for name in (*names, TRUTH)]
    for path in paths:
        check_output(path, inputs=inputs, precious=True, force=force)
    needed = epochs * epoch_bytes(site)
    free = shutil.disk_usage(existing).free + sum(p.stat().st_size for p in paths if p.exists())
    if needed > free:
        raise RflocError(
            f"{folder}: {epochs} epochs need {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are "
            "free; ask for fewer epochs, or choose another disk"
        )
