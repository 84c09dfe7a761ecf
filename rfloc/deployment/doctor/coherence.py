"""Measure how well the APs' carriers stay together, by the phases at which they hear a beacon."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.clock.carriers import beacon_gains
from rfloc.clock.timeline import counter_times
from rfloc.deployment.doctor.finding import Finding
from rfloc.deployment.doctor.together import Together
from rfloc.deployment.plan.locked import too_slow
from rfloc.pipeline.ap import ApPipeline
from rfloc.records.report import ReportBatch
from rfloc.site.schema import Site

EPOCHS, GRID_NS = 20, 50_000_000
LEAST_EPOCHS = 8
GOOD_DEG, LOCKED_DEG = 20.0, 50.0  # RMS; a carrier that turns freely gives about 90


def check_coherence(site: Site, aps: Together) -> Iterator[Finding]:
    if site.clock.coherent and (detail := too_slow(site)):
        yield Finding("warn", "site", "coherence", detail)
    if not site.clock.coherent or len(aps.radios) < 2:
        return
    if not site.beacons:
        cause = "without a beacon, nothing shows whether the APs' carriers are locked"
        yield Finding("warn", "site", "coherence", f"{cause}; add a [[beacon]]")
        return
    pipelines = {id: ApPipeline(site, id) for id in aps.radios}
    captured = (aps.capture(GRID_NS) for _ in range(EPOCHS))
    epochs = [[pipelines[id].process(each) for id, each in epoch.items()] for epoch in captured]
    for ap, (spread_deg, other) in spreads_deg(site, epochs).items():
        detail = f"its carrier stays within {spread_deg:.0f} degrees RMS of {other}'s"
        if spread_deg > LOCKED_DEG:
            detail = "its carrier turns freely against every other AP's"
        if spread_deg > GOOD_DEG:
            detail += "; check its 10 MHz cable and radio.reference, and keep clear of the beacon"
            yield Finding("FAIL" if spread_deg > LOCKED_DEG else "warn", ap, "coherence", detail)
        else:
            yield Finding("ok", ap, "coherence", detail)


def spreads_deg(
    site: Site, epochs: Sequence[Sequence[ReportBatch]]
) -> dict[str, tuple[float, str]]:
    """By AP, the RMS of its phase against that of the AP which it follows best; and that AP."""
    apart: dict[tuple[str, str, str], list[complex]] = {}
    firsts: dict[tuple[str, str], ComplexArray] = {}
    for epoch, beacon in ((epoch, beacon.id) for epoch in epochs for beacon in site.beacons):
        times = counter_times(epoch, site.signal.sample_rate_hz)[1]
        heard = {b.ap: report for b in epoch for report in b.reports if report.tx == beacon}
        phasors = {
            ap: complex(np.vdot(firsts.setdefault((beacon, ap), gains), gains))
            for ap, gains in beacon_gains(heard, times, site.signal.carrier_hz).items()
        }
        for one, other in ((one, other) for one in phasors for other in phasors if one != other):
            turned = phasors[one] * phasors[other].conjugate()
            apart.setdefault((one, other, beacon), []).append(turned)
    spreads: dict[str, tuple[float, str]] = {}
    for (ap, other, _), own in apart.items():
        if len(own) >= LEAST_EPOCHS:
            angles = np.angle(np.multiply(own, np.sign(own).sum().conjugate()))
            spread = math.degrees(float(np.sqrt(np.mean(angles**2)))), other
            spreads[ap] = min(spread, spreads.get(ap, spread))
    return spreads
