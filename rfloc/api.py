"""The Python API: what the commands do, on objects rather than flags. docs/python.md lists it."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from rfloc.analysis.evaluation import Evaluation
from rfloc.analysis.evaluation import evaluate as evaluate_fixes
from rfloc.base.errors import RflocError
from rfloc.base.units import ComplexArray
from rfloc.files import calibration as calibration_file
from rfloc.files.calibration import Calibration
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.tables.positions import FixWriter, read_fixes, read_truth
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.cpu import CpuPipeline, epoch_time_s
from rfloc.pipeline.replay import Solved, replay_epochs, solve_epochs
from rfloc.pipeline.tally import Tally
from rfloc.records.fix import Fix
from rfloc.records.snapshot import Snapshot
from rfloc.simulation import recording as simulator
from rfloc.simulation.scenes import Scene
from rfloc.site.schema import Site
from rfloc.survey.calibrate import calibrate_survey
from rfloc.waveform import burst, schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHORTEST_EPOCH_S = 1e-3  # a tenth of the fastest site's period

log = logging.getLogger("rfloc")


def simulate(
    site: Site,
    folder: str | Path,
    scene: Scene = "walk",
    epochs: int | None = None,
    *,
    force: bool = False,
) -> Path:
    """Write a simulated recording of a "walk", "random" places or a "survey"; return its truth."""
    _check(site)
    return simulator.simulate(site, folder, scene, epochs, force=force)


def calibrate(
    site: Site, recording: str | Path, truth: str | Path, *, raw: str | None = None
) -> Calibration:
    """Calibrate from a survey. Doubts are logged as warnings, and the held-out error as info."""
    _check(site)
    result = calibrate_survey(site, open_recording(recording, site, raw), read_truth(truth, site))
    for warning in result.warnings:
        log.warning(warning)
    log.info(result.summary())
    return result.calibration


def load_calibration(site: Site, path: str | Path) -> Calibration:
    """Read a calibration file, and check that it fits the site."""
    _check(site)
    return calibration_file.load_calibration(path, site)


def replay(
    site: Site,
    recording: str | Path,
    calibration: Calibration | None = None,
    *,
    method: str = "default",
    track: bool = True,
    raw: str | None = None,
) -> Iterator[Fix]:
    """The fixes of a recording, in time order, as they are worked out."""
    _check(site, calibration)
    opened = open_recording(recording, site, raw)
    return _fixes(site, replay_epochs(site, opened, calibration, method, track))


def solve(
    site: Site, ranges: str | Path, *, method: str = "default", track: bool = True
) -> Iterator[Fix]:
    """The fixes of a table of ranges or a report log, likewise."""
    _check(site)
    return _fixes(site, solve_epochs(site, ranges, method, track))


def save_fixes(fixes: Iterable[Fix], path: str | Path) -> None:
    """Write the table that `rfloc replay` writes."""
    _expect("path", path, (str, Path), "give the fixes first")
    with FixWriter(path) as writer:
        for fix in fixes:
            writer.write(fix)


def evaluate(site: Site, fixes: Iterable[Fix] | str | Path, truth: str | Path) -> Evaluation:
    """Compare fixes, or a table of them, with a table of true positions."""
    _check(site)
    _expect("truth", truth, (str, Path), "give the fixes, and then the path of the truth")
    found = read_fixes(fixes) if isinstance(fixes, str | Path) else fixes
    return evaluate_fixes(found, read_truth(truth, site, fill_heights=False), site)


def plot_evaluation(site: Site, evaluation: Evaluation) -> "Figure":
    """The map of the fixes, and their errors' CDF."""
    from rfloc.analysis import evaluation_plot  # Matplotlib is slow to import

    _check(site)
    _expect("evaluation", evaluation, (Evaluation,), "give what rfloc.evaluate returns")
    return evaluation_plot.plot_evaluation(evaluation, site)


def transmit_cycle(site: Site, tx_id: str) -> ComplexArray:
    """One whole cycle of what a UE or beacon sends in a loop: complex64, within +-1."""
    _check(site)
    return burst.transmit_cycle(site, tx_id)


def snapshot_samples(site: Site) -> int:
    """How many contiguous samples hold a whole burst of every transmitter, wherever they start."""
    _check(site)
    return schedule.snapshot_samples(site)


class Positioner:
    """The whole chain in one object, for samples that come from your own radio or simulator."""

    def __init__(
        self,
        site: Site,
        calibration: Calibration | None = None,
        *,
        method: str = "default",
        track: bool = True,
    ) -> None:
        _check(site, calibration)
        self._site, self._track, self._tally = site, track, Tally(site)
        self._aps = {ap.id: ApPipeline(site, ap.id, calibration, method) for ap in site.aps}
        self._cpu = CpuPipeline(site, method, track)
        self._last_s: float | None = None

    def locate(self, snapshots: Mapping[str, Snapshot]) -> tuple[Fix, ...]:
        """The fixes of one epoch, from snapshots by AP id. Give epochs in time order.

        Each cause of a missing fix or of an AP's trouble is logged when it first occurs.
        """
        _expect("snapshots", snapshots, (Mapping,), "give a dict of Snapshot by AP id")
        batches = []
        for ap, snapshot in snapshots.items():
            pipeline = self._aps[self._site.ap(ap).id]
            _expect(f'snapshots["{ap}"]', snapshot, (Snapshot,), "wrap it in rfloc.Snapshot")
            batches.append(pipeline.process(snapshot))
        if not batches:
            return ()
        self._check_time(epoch_time_s(batches))
        outcome = self._cpu.process(batches)
        for line in self._tally.add(batches, outcome):
            log.warning(line)
        return outcome.fixes

    def _check_time(self, time_s: float) -> None:
        """A tracker that is given no time to move holds the UE where it was."""
        if self._track and self._last_s is not None:
            apart_s = abs(time_s - self._last_s)
            if apart_s < SHORTEST_EPOCH_S:
                raise RflocError(
                    f"this epoch's time_ns is {apart_s:.2g} s from the last one's; give each "
                    "epoch its time in nanoseconds, or solve each alone with track=False"
                )
        self._last_s = time_s


def _fixes(site: Site, epochs: Iterable[Solved]) -> Iterator[Fix]:
    """At the end, the causes of missing fixes are logged."""
    tally = Tally(site)
    for batches, outcome in epochs:
        tally.add(batches, outcome)
        yield from outcome.fixes
    for line in tally.explanations():
        log.warning(line)


def _check(site: Site, calibration: Calibration | None = None) -> None:
    _expect("site", site, (Site,), "give first what rfloc.load_site returns")
    if calibration is not None:
        remedy = "give what rfloc.load_calibration or rfloc.calibrate returns"
        _expect("calibration", calibration, (Calibration,), remedy)


def _expect(name: str, value: object, kinds: tuple[type, ...], remedy: str) -> None:
    if not isinstance(value, kinds):
        raise RflocError(f"{name} is of the type {type(value).__name__}; {remedy}")
