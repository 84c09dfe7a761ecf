"""Listen with this host's APs for a moment, and judge their antennas and what they hear."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rfloc.base.text import some
from rfloc.base.units import NS_PER_S
from rfloc.calibration.stripe import own_channels
from rfloc.deployment.doctor.band import Band, wifi_channels
from rfloc.deployment.doctor.finding import Finding
from rfloc.deployment.doctor.together import Together
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.dead_antennas import DEAD_DB
from rfloc.receiver.levels import Levels
from rfloc.records.report import ReportBatch
from rfloc.records.snapshot import Snapshot
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Ap, Site, Transmitter

EPOCHS = 3  # so that one collision hides no transmitter
TRIES = 6
EPOCH_S = (0.1, 0.5)  # the site's, within these
BAND_SNAPSHOTS = 16  # Wi-Fi's packets last about as long as one, so its share is good to 10 points
BUSY_SHARE = 0.3  # from which an AP often loses a burst

Epochs = list[dict[str, Snapshot]]


@dataclass(frozen=True)
class Hearing:
    """What one AP made of its snapshots.

    Attributes:
        snr_db: By transmitter that it heard, the best.
        levels_dbfs: Each antenna's loudest symbol.
        arrays: The ids of its arrays that heard a transmitter.
    """

    ap: Ap
    batches: Sequence[ReportBatch]
    snr_db: dict[str, float]
    levels_dbfs: list[float]
    clipped: bool
    band: Band
    arrays: frozenset[str] = frozenset()

    @property
    def is_blind(self) -> bool:
        """Whether a fault kept it from hearing anything, so that its silence means nothing."""
        return not (self.snr_db or self.clipped) and all(batch.trouble for batch in self.batches)


def capture_epochs(site: Site, aps: Together) -> Epochs:
    """A few epochs, by AP. An AP that loses every snapshot is dropped."""
    grid_ns = round(float(np.clip(1 / site.clock.epoch_rate_hz, *EPOCH_S)) * NS_PER_S)
    epochs: Epochs = []
    counts: Counter[str] = Counter()
    while len(epochs) < TRIES and any(counts[id] < EPOCHS for id in aps.radios):
        epochs.append(aps.capture(grid_ns))
        counts.update(list(epochs[-1]))
    for id in [id for id in aps.radios if not counts[id]]:
        aps.drop(id, aps.losses[id])
    return epochs


def listen_to_band(site: Site, aps: Together) -> dict[str, Band]:
    bands = {id: Band(site.signal) for id in aps.radios}
    for _ in range(BAND_SNAPSHOTS):
        for id, snapshot in aps.capture().items():
            bands[id].add(snapshot.iq)
    return bands


def hear(site: Site, ap: Ap, epochs: Epochs, band: Band) -> Hearing:
    snapshots = [epoch[ap.id] for epoch in epochs if ap.id in epoch]
    pipeline = ApPipeline(site, ap.id)
    batches, arrays = [], set[str]()
    for snapshot in snapshots:
        batches.append(pipeline.process(snapshot))
        heard = pipeline.received.channels
        arrays |= {
            each.ap.id for each in arrays_of(site, ap) if own_channels(heard, each, site.model)
        }
    reports = sorted((r for batch in batches for r in batch.reports), key=lambda r: r.snr_db)
    by_antenna = np.nan_to_num(np.concatenate([snapshot.iq for snapshot in snapshots], axis=1))
    levels = [Levels(row[np.newaxis], site.signal.fft_size) for row in by_antenna]
    return Hearing(
        ap,
        batches,
        {report.tx: report.snr_db for report in reports},
        [float(10 * np.log10(max(level.power.max(), 1e-20))) for level in levels],
        any(level.clipped for level in levels),
        band,
        frozenset(arrays),
    )


def judge(site: Site, hearing: Hearing) -> Iterator[Finding]:
    yield _channels(site, hearing)
    yield _band(site, hearing)
    yield from _troubles(hearing)
    for check, group in (("pilot", site.ues), ("beacon", site.beacons)):
        if group and not hearing.is_blind:
            yield _heard(hearing, check, group)


def _channels(site: Site, hearing: Hearing) -> Finding:
    """A stripe's arrays are far apart, so their levels may be too. A dead one hears nothing."""
    id, arrays, widest_db = hearing.ap.id, arrays_of(site, hearing.ap), 0.0
    for array in arrays:
        levels_dbfs = array.own(hearing.levels_dbfs)
        weakest, short_db = array.antennas[np.argmin(levels_dbfs)], float(np.ptp(levels_dbfs))
        if array.on_stripe and hearing.arrays and array.ap.id not in hearing.arrays:
            cause = f"antenna {weakest} hears no transmitter"
            remedy = "check its cable, or try again with the UE under it"
            return Finding("warn", id, "channels", f"{cause}; {remedy}")
        if short_db > DEAD_DB:
            cause = f"antenna {weakest} is {short_db:z.0f} dB below the best"
            return Finding("FAIL", id, "channels", f"{cause}; check its cable and radio.port")
        widest_db = max(widest_db, short_db)
    detail = f"in {len(arrays)} places" if arrays[1:] else f"within {widest_db:z.0f} dB"
    return Finding("ok", id, "channels", f"{hearing.ap.antennas}, {detail}")


def _band(site: Site, hearing: Hearing) -> Finding:
    id, band = hearing.ap.id, hearing.band
    if not band.is_known:
        detail = "there was no gap between the site's own bursts; stop a transmitter, and try again"
        return Finding("warn", id, "band", detail)
    detail = f"other signals are on the air {band.busy_share:.0%} of the time"
    if numbers := wifi_channels(site.signal.carrier_hz, site.signal.bandwidth_hz):
        detail += f" (Wi-Fi channel{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))})"
    if band.busy_share < BUSY_SHARE:
        return Finding("ok", id, "band", detail)
    remedy = "move the Wi-Fi to another channel, or look for a quieter carrier with --carriers"
    return Finding("warn", id, "band", f"{detail}; {remedy}")


def _troubles(hearing: Hearing) -> Iterator[Finding]:
    """Whatever the AP node would report. Interference that comes and goes is only a warning."""
    batches = hearing.batches
    for trouble, count in Counter(batch.trouble for batch in batches).items():
        if trouble and not (hearing.clipped and "clipping" in trouble.cause):  # see `level`
            passing = count < len(batches) and all(
                b.jammed for b in batches if b.trouble == trouble
            )
            detail = f"{trouble.cause}; {trouble.remedy}"
            yield Finding("warn" if passing else "FAIL", hearing.ap.id, "signal", detail)


def _heard(hearing: Hearing, check: str, group: Sequence[Transmitter]) -> Finding:
    id, snr_db, role = hearing.ap.id, hearing.snr_db, group[0].role
    if found := [f"{tx.id} at {snr_db[tx.id]:z.0f} dB" for tx in group if tx.id in snr_db]:
        return Finding("ok", id, check, "hears " + ", ".join(found))
    remedy = (
        f"run `rfloc {role}` with this same site file, check the antennas, then raise the "
        f"radio.tx_gain_db of {some([tx.id for tx in group])}"
    )
    return Finding("FAIL", id, check, f"hears no {role.replace('ue', 'UE')}; {remedy}")
