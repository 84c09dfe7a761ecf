"""Find an AP that does not fit the others, as when its position_m is wrong.

A calibration hides most of such a mistake by trusting that AP less, so the mistake shows in the
error that the calibration allows it. Only a gross one gets its reports left out of the fixes.
"""

import math
from collections.abc import Sequence

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.clock.estimates import median
from rfloc.health import troubles
from rfloc.model.outline import walls_crossed
from rfloc.pipeline.locators import SERVING_APS
from rfloc.records.fix import Fix
from rfloc.records.report import ReportBatch, Trouble
from rfloc.site.arrays import array_id, with_arrays
from rfloc.site.schema import Site

# An AP's error is named from both of these on. Echoes alone leave up to 0.03 taps in a corridor.
LEAST_TAPS, LEAST_M = 0.04, 0.25
TIMES_THE_OTHERS = 1.8  # their median; a wrong AP raises theirs too
MOST_HZ = 10  # of looks at a fast site: a misfit shows only after seconds


class Misfits:
    """Give it each epoch, and then ask about its APs.

    Args:
        asks_all: False for the monograph's methods, whose fixes use four APs whatever they say.

    Attributes:
        left_out: The APs that no fix agrees with, though they hear a located UE in clear sight.
    """

    def __init__(self, site: Site, asks_all: bool) -> None:
        self._faces = site.area.faces
        self._places_m = {ap.id: ap.position_m[:2] for ap in with_arrays(site).aps}
        self._asks_all = asks_all
        self._ues = {ue.id for ue in site.ues}
        self._least_m = max(LEAST_M, LEAST_TAPS * LIGHT_M_PER_S / site.signal.bandwidth_hz)
        self._errors_m: dict[str, float] = {}
        self._every, self._epochs = math.ceil(site.clock.epoch_rate_hz / MOST_HZ), 0
        self.left_out: set[str] = set()

    def add_epoch(self, epoch: Sequence[ReportBatch], fixes: Sequence[Fix]) -> None:
        self._epochs += 1
        if (self._epochs - 1) % self._every:
            return
        self.left_out = self._left_out(epoch, fixes) if self._asks_all else set()
        for batch in epoch:
            # A stripe's arrays differ too much in what they hear for one to stand out.
            own = (each for each in batch.reports if each.antenna is None)
            report = next((each for each in own if each.tx in self._ues), None)
            if not batch.calibrated:
                self._errors_m.pop(batch.ap, None)
            elif report and batch.ap in self._places_m:
                self._errors_m[batch.ap] = report.errors.extra_m

    def in_calibration(self, ap: str) -> Trouble | None:
        if (own_m := self._errors_m.get(ap, 0.0)) < self._least_m:
            return None
        # An AP of the first release states no error, and must not make the others stand out.
        others_m = [m for id, m in self._errors_m.items() if id != ap and m > 0]
        stands_out = others_m and own_m >= TIMES_THE_OTHERS * median(others_m)
        return troubles.ill_fitting(own_m) if stands_out else None

    def _left_out(self, epoch: Sequence[ReportBatch], fixes: Sequence[Fix]) -> set[str]:
        used = {ap for fix in fixes for ap in fix.aps}
        if not (unused := [batch for batch in epoch if batch.ap not in used]):
            return set()
        located = {fix.ue: fix for fix in fixes if "predicted" not in fix.notes}
        snrs_db: dict[str, list[float]] = {ue: [] for ue in located}
        for batch in epoch:
            for report in batch.reports:
                if report.tx in located:
                    snrs_db[report.tx].append(report.snr_db)
        found = set()
        for batch in unused:
            own = (report for report in batch.reports if report.tx in located)
            if best := max(own, key=lambda report: report.snr_db, default=None):
                # Only the APs that hear a UE best are asked for its fix.
                asked = sum(snr_db >= best.snr_db for snr_db in snrs_db[best.tx]) <= SERVING_APS
                if asked and self._sees(array_id(batch.ap, best.antenna), located[best.tx]):
                    found.add(batch.ap)
        return found

    def _sees(self, array: str, fix: Fix) -> bool:
        place_m = self._places_m.get(array)
        return bool(place_m and walls_crossed(self._faces, place_m, (fix.x_m, fix.y_m)) < 2)
