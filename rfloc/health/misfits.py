"""Find an AP that does not fit the others, as when its position_m is wrong.

A calibration hides most of such a mistake by trusting that AP less, so the mistake shows in the
error that the calibration allows it. Only a gross one gets its reports left out of the fixes.
"""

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


class Misfits:
    """Give it each epoch, and then ask about its APs.

    Args:
        asks_all: False for the monograph's methods, whose fixes use four APs whatever they say.
    """

    def __init__(self, site: Site, asks_all: bool) -> None:
        self._faces = site.area.faces
        self._places_m = {ap.id: ap.position_m[:2] for ap in with_arrays(site).aps}
        self._asks_all = asks_all
        self._ues = {ue.id for ue in site.ues}
        self._least_m = max(LEAST_M, LEAST_TAPS * LIGHT_M_PER_S / site.signal.bandwidth_hz)
        self._errors_m: dict[str, float] = {}
        self._epoch: Sequence[ReportBatch] = ()
        self._fixes: dict[str, Fix] = {}
        self._used: set[str] = set()

    def add_epoch(self, epoch: Sequence[ReportBatch], fixes: Sequence[Fix]) -> None:
        self._epoch, self._used = epoch, {ap for fix in fixes for ap in fix.aps}
        self._fixes = {fix.ue: fix for fix in fixes if "predicted" not in fix.notes}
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

    def is_left_out(self, batch: ReportBatch) -> bool:
        """Whether no fix agrees with it, although it heard a located UE with no wall between."""
        if batch.ap in self._used or not self._asks_all:
            return False
        located = (report for report in batch.reports if report.tx in self._fixes)
        if (best := max(located, key=lambda report: report.snr_db, default=None)) is None:
            return False
        # Only the APs that hear a UE best are asked for its fix.
        snrs_db = (r.snr_db for each in self._epoch for r in each.reports if r.tx == best.tx)
        if sum(snr_db >= best.snr_db for snr_db in snrs_db) > SERVING_APS:
            return False
        fix, place_m = self._fixes[best.tx], self._places_m.get(array_id(batch.ap, best.antenna))
        if place_m is None:
            return False
        return bool(walls_crossed(self._faces, place_m, (fix.x_m, fix.y_m)) < 2)
