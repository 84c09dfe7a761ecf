"""The chain from samples to fixes, for a program that has the samples."""

import logging
from collections.abc import Mapping

from rfloc.api.arguments import check_site, check_solving
from rfloc.base.arguments import expect
from rfloc.base.blas import one_blas_thread
from rfloc.base.errors import RflocError
from rfloc.clock.linker import epoch_time_s
from rfloc.files.calibration import Calibration
from rfloc.health.tally import Tally
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.methods import MethodChoice
from rfloc.records.fix import Fix
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site

SHORTEST_EPOCH_S = 1e-3  # a tenth of the fastest site's period

log = logging.getLogger("rfloc")


class Positioner:
    """The whole chain in one object, for samples that come from your own radio or simulator."""

    @one_blas_thread
    def __init__(
        self,
        site: Site,
        calibration: Calibration | None = None,
        *,
        method: MethodChoice = "default",
        track: bool = True,
    ) -> None:
        check_site(site, calibration)
        check_solving(site, method, track)
        self._site, self._track, self._tally = site, track, Tally(site, method, "live")
        compile_kernels()
        self._aps = {ap.id: ApPipeline(site, ap.id, calibration, method, track) for ap in site.aps}
        self._cpu = CpuPipeline(site, method, track)
        self._last_s: float | None = None

    @one_blas_thread
    def locate(self, snapshots: Mapping[str, Snapshot]) -> tuple[Fix, ...]:
        """The fixes of one epoch, from snapshots by AP id. Give epochs in time order.

        Each cause of a missing fix or of an AP's trouble is logged when it first occurs.
        """
        expect("snapshots", snapshots, (Mapping,), "give a dict of Snapshot by AP id")
        batches = []
        for ap, snapshot in snapshots.items():
            pipeline = self._aps[self._site.ap(ap).id]
            expect(f'snapshots["{ap}"]', snapshot, (Snapshot,), "wrap it in rfloc.Snapshot")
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
