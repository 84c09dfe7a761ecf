"""The Python API's own functions: what the commands do, on objects rather than flags."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from rfloc.calibration.file import Calibration
from rfloc.fix import Fix
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.calibrate import calibrate_survey
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.replay import replay_epochs, solve_epochs
from rfloc.recording.reader import open_recording
from rfloc.recording.tables import read_fixes, read_truth
from rfloc.site.schema import Site
from rfloc.snapshot import Snapshot
from rfloc.study import evaluation

log = logging.getLogger("rfloc")


def calibrate(site: Site, recording: str | Path, truth: str | Path) -> Calibration:
    """Calibrate from a survey. Doubts are logged as warnings, and the held-out error as info."""
    result = calibrate_survey(site, open_recording(recording, site), read_truth(truth, site))
    for warning in result.warnings:
        log.warning(warning)
    log.info(result.summary())
    return result.calibration


def replay(
    site: Site,
    recording: str | Path,
    calibration: Calibration | None = None,
    *,
    method: str = "default",
    track: bool = True,
) -> Iterator[Fix]:
    """The fixes of a recording, in time order, as they are worked out."""
    epochs = replay_epochs(site, open_recording(recording, site), calibration, method, track)
    return (fix for _, outcome in epochs for fix in outcome.fixes)


def solve(
    site: Site, ranges: str | Path, *, method: str = "default", track: bool = True
) -> Iterator[Fix]:
    """The fixes of a table of ranges or a report log, likewise."""
    return (
        fix for _, outcome in solve_epochs(site, ranges, method, track) for fix in outcome.fixes
    )


def evaluate(
    site: Site, fixes: Iterable[Fix] | str | Path, truth: str | Path
) -> evaluation.Evaluation:
    """Compare fixes, or a table of them, with a table of true positions."""
    found = read_fixes(fixes) if isinstance(fixes, str | Path) else fixes
    return evaluation.evaluate(found, read_truth(truth, site), site)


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
        self._site = site
        self._aps = {ap.id: ApPipeline(site, ap.id, calibration, method) for ap in site.aps}
        self._cpu = CpuPipeline(site, method, track)

    def locate(self, snapshots: Mapping[str, Snapshot]) -> tuple[Fix, ...]:
        """The fixes of one epoch, from snapshots by AP id. Give epochs in time order."""
        batches = [self._aps[self._site.ap(ap).id].process(each) for ap, each in snapshots.items()]
        for batch in batches:
            if batch.trouble:
                log.warning(f'ap "{batch.ap}": {batch.trouble.cause}; {batch.trouble.remedy}')
        return self._cpu.process(batches).fixes if batches else ()
