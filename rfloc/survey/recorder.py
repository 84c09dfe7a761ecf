"""Take one survey point: from the APs' radios, or by the clock while other hosts record."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.files.output import Closing
from rfloc.files.sigmf.writer import SnapshotWriter
from rfloc.pipeline.ap import ApPipeline
from rfloc.radio.open import open_radio
from rfloc.radio.protocol import CaptureLostError, Radio, RadioError, hardware
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site
from rfloc.waveform.schedule import snapshot_samples

TRIES = 4  # bursts collide and captures get lost; a path that is blocked stays so
LEAD_NS = 100_000_000  # a USRP needs its command ahead of time, and epochs must lie well apart
HOLD_S = 1.0  # before and after the noted time: covers the hosts' clock errors and lost captures


@dataclass(frozen=True)
class Take:
    """One moment at a point.

    Attributes:
        heard: By AP, the transmitters that it heard. None where other hosts record.
        troubles: What went wrong with radios or their signals, each with its remedy.
    """

    time_ns: int
    heard: dict[str, set[str]] | None = None
    troubles: list[str] = field(default_factory=list)

    def hearing(self, *tx_ids: str) -> list[str]:
        """The APs that heard any of these."""
        return [ap for ap, heard in (self.heard or {}).items() if heard.intersection(tx_ids)]


def note_time(site: Site) -> Take:
    """Let some epochs pass, and give the time in their middle."""
    hold_s = max(HOLD_S, 1 / site.clock.epoch_rate_hz)
    time.sleep(hold_s)
    time_ns = time.time_ns()
    time.sleep(hold_s)
    return Take(time_ns)


class Recorder(Closing):
    """Keeps every AP's radio open, since reopening one changes its phases and delay."""

    def __init__(self, site: Site, folder: Path, ue_id: str) -> None:
        self._site, self._ue_id = site, ue_id
        self._radios: dict[str, Radio] = {}
        self._writers: dict[str, SnapshotWriter] = {}
        with ExitStack() as stack:
            stack.callback(self._close_radios)
            for ap in site.aps:
                self._radios[ap.id] = _first_open(site, ap.id)
            for ap_id, radio in self._radios.items():
                writer = SnapshotWriter(
                    folder, site, ap_id, hardware=hardware(radio), append=True, integers=True
                )
                self._writers[ap_id] = stack.enter_context(writer)
            self._pipelines = {ap.id: ApPipeline(site, ap.id) for ap in site.aps}
            self._pool = stack.enter_context(ThreadPoolExecutor(len(site.aps)))
            self._stack = stack.pop_all()

    def take(self) -> Take:
        """Record the best of a few epochs, unless no AP heard the UE in any."""
        troubles = self._reopen()
        tried = [self._capture()]
        while len(tried) < TRIES and self._links(tried[-1][0]) < self._possible_links():
            tried.append(self._capture())
        best, snapshots = max(tried, key=lambda attempt: self._links(attempt[0]))
        if best.hearing(self._ue_id):
            for ap_id, snapshot in snapshots.items():
                self._writers[ap_id].write(snapshot)
        troubles += (trouble for take, _ in tried for trouble in take.troubles)
        return Take(best.time_ns, best.heard, list(dict.fromkeys(troubles)))

    def close(self) -> None:
        self._stack.close()

    def _capture(self) -> tuple[Take, dict[str, Snapshot]]:
        samples, at_ns = snapshot_samples(self._site), time.time_ns() + LEAD_NS
        pending = {
            ap_id: self._pool.submit(radio.capture, samples, at_ns)
            for ap_id, radio in self._radios.items()
        }
        snapshots: dict[str, Snapshot] = {}
        heard: dict[str, set[str]] = {}
        troubles: list[str] = []
        for ap_id, future in pending.items():
            try:
                snapshots[ap_id] = future.result()
            except RadioError as error:
                troubles.append(str(error))
                if not isinstance(error, CaptureLostError):
                    self._radios.pop(ap_id).close()
        for ap_id, snapshot in snapshots.items():
            batch = self._pipelines[ap_id].process(snapshot)
            heard[ap_id] = {report.tx for report in batch.reports}
            if batch.trouble and not batch.reports:
                troubles.append(f"{ap_id}: {batch.trouble.cause}; {batch.trouble.remedy}")
        times_ns = sorted(snapshot.time_ns for snapshot in snapshots.values()) or [at_ns]
        return Take(times_ns[len(times_ns) // 2], heard, troubles), snapshots

    def _links(self, take: Take) -> int:
        """One for each AP that heard the UE, and another if it heard a beacon too."""
        aps = set(take.hearing(self._ue_id))
        return len(aps) + len(aps.intersection(take.hearing(*(b.id for b in self._site.beacons))))

    def _possible_links(self) -> int:
        return len(self._radios) * (2 if self._site.beacons else 1)

    def _reopen(self) -> list[str]:
        troubles = []
        for ap in self._site.aps:
            try:
                if ap.id not in self._radios:
                    self._radios[ap.id] = open_radio(self._site, ap.id)
                self._radios[ap.id].check()
            except RadioError as error:
                troubles.append(str(error))
                if ap.id in self._radios:
                    self._radios.pop(ap.id).close()
        return troubles

    def _close_radios(self) -> None:
        for radio in self._radios.values():
            radio.close()


def _first_open(site: Site, ap_id: str) -> Radio:
    try:
        return open_radio(site, ap_id)
    except RadioError as error:
        raise RflocError(
            f"{error}. If it is in use, or on another host, run `rfloc up` and survey with --live"
        ) from None
