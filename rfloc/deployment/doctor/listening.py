"""Listen with one AP for a moment, and judge its level, its antennas and what it hears."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from rfloc.deployment.doctor.finding import Finding
from rfloc.pipeline.ap import ApPipeline
from rfloc.radio.protocol import CaptureLostError, Radio
from rfloc.receiver.levels import measure_levels
from rfloc.records.report import ReportBatch
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site, Transmitter
from rfloc.waveform.schedule import snapshot_samples

SNAPSHOTS = 3  # so that one collision hides no transmitter
TRIES = 6
AHEAD_NS = 100_000_000
QUIET_DBFS = -60.0  # two counts of a 12-bit converter
DEAD_DB = 15.0  # below an AP's best antenna: more than fading explains over this bandwidth


def listen(site: Site, radio: Radio) -> list[Snapshot]:
    """A few snapshots. Raises CaptureLostError if every try is lost."""
    snapshots: list[Snapshot] = []
    for tries_left in reversed(range(TRIES)):
        try:
            snapshots.append(radio.capture(snapshot_samples(site), time.time_ns() + AHEAD_NS))
        except CaptureLostError:
            if not (tries_left or snapshots):
                raise
        if len(snapshots) == SNAPSHOTS:
            break
    return snapshots


def judge(
    site: Site, ap_id: str, snapshots: Sequence[Snapshot], heard: dict[str, float]
) -> Iterator[Finding]:
    """`heard` gains each transmitter's best signal-to-noise ratio."""
    pipeline = ApPipeline(site, ap_id)
    batches = [pipeline.process(snapshot) for snapshot in snapshots]
    snr_db = _best_snr_db(batches)
    heard |= {id: max(value, heard.get(id, value)) for id, value in snr_db.items()}
    levels_dbfs, clipped = _levels(snapshots, site.signal.fft_size)
    yield _channels(ap_id, levels_dbfs)
    yield _level(ap_id, max(levels_dbfs), clipped)
    if not clipped and (trouble := batches[-1].trouble):
        yield Finding("FAIL", ap_id, "signal", f"{trouble.cause}; {trouble.remedy}")
    for check, role, group in (("pilot", "ue", site.ues), ("beacon", "beacon", site.beacons)):
        if group:
            yield _heard(ap_id, check, role, group, snr_db)


def _best_snr_db(batches: Sequence[ReportBatch]) -> dict[str, float]:
    reports = [report for batch in batches for report in batch.reports]
    return {report.tx: report.snr_db for report in sorted(reports, key=lambda r: r.snr_db)}


def _levels(snapshots: Sequence[Snapshot], block: int) -> tuple[list[float], bool]:
    """Each antenna's loudest symbol, and whether any sample is at the rails."""
    by_antenna = np.concatenate([snapshot.iq for snapshot in snapshots], axis=1)
    levels = [measure_levels(row[np.newaxis], block) for row in by_antenna]
    levels_dbfs = [float(10 * np.log10(max(level.power.max(), 1e-20))) for level in levels]
    return levels_dbfs, any(level.clipped for level in levels)


def _channels(ap_id: str, levels_dbfs: list[float]) -> Finding:
    if (short_db := max(levels_dbfs) - min(levels_dbfs)) > DEAD_DB:
        cause = f"antenna {np.argmin(levels_dbfs)} is {short_db:.0f} dB below the best"
        return Finding("FAIL", ap_id, "channels", f"{cause}; check its cable and radio.port")
    return Finding("ok", ap_id, "channels", f"{len(levels_dbfs)}, within {short_db:.0f} dB")


def _level(ap_id: str, level_dbfs: float, clipped: bool) -> Finding:
    if clipped:
        remedy = "lower radio.rx_gain_db by 10, or the nearest transmitter's tx_gain_db"
        return Finding("FAIL", ap_id, "level", f"the converter clips; {remedy}")
    level = f"{level_dbfs:.0f} dBFS at the loudest"
    if level_dbfs < QUIET_DBFS:
        return Finding("warn", ap_id, "level", f"only {level}; raise radio.rx_gain_db")
    return Finding("ok", ap_id, "level", level)


def _heard(
    ap_id: str, check: str, role: str, group: Sequence[Transmitter], snr_db: dict[str, float]
) -> Finding:
    if found := [f"{tx.id} at {snr_db[tx.id]:.0f} dB" for tx in group if tx.id in snr_db]:
        return Finding("ok", ap_id, check, "hears " + ", ".join(found))
    remedy = (
        f"run `rfloc {role}` with this same site file, check the antennas, then raise its "
        "radio.tx_gain_db"
    )
    return Finding("FAIL", ap_id, check, f"hears no {role.replace('ue', 'UE')}; {remedy}")
