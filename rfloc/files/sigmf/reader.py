"""Read a recording back as each AP's snapshots, in memory that does not grow with its length."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import file_stem, quoted, some
from rfloc.base.units import NS_PER_S
from rfloc.files.sigmf.alignment import Timing, align
from rfloc.files.sigmf.dataset import Segment, Track
from rfloc.files.sigmf.layout import Layout
from rfloc.files.sigmf.metadata import REST, SIMULATED
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.schedule import MAX_SNAPSHOT_SAMPLES, snapshot_samples

TUNING_TOLERANCE = 1e-6  # radios read back a rate or a carrier a few hertz from the one asked for

log = logging.getLogger(__name__)


def open_recording(path: str | Path, site: Site, raw: str | None = None) -> "Recording":
    """Open a folder, an archive, a collection or one file, and check it against the site.

    Args:
        raw: The sample type of files that have no metadata, such as "cf32_le" or "sc16".
    """
    path = Path(path)
    layout = Layout.at(path, site, raw)
    if named := layout.by_ap(site):
        tracks = {ap: layout.tracks(name, site.ap(ap).antennas) for ap, name in named.items()}
        rests = {
            ap: layout.tracks(name + REST, site.ap(ap).antennas)
            for ap, name in named.items()
            if name + REST in layout.files and name + REST not in named.values()
        }
        if layout.renamed:
            taken = some([f"{quoted(name)} as {ap}'s" for ap, name in named.items()], 3)
            log.warning(f"{path}: no file's name is an AP's id; took {taken}")
        return Recording(path, site, tracks, rests)
    stray = layout.tracks(next(iter(layout.files)), site.aps[0].antennas if raw else 1)
    channels = sum(track.channels for track in stray)
    ap = next((ap for ap in site.aps if ap.antennas == channels), site.aps[0])
    recording = Recording(path, site, {ap.id: stray}, anonymous=len(site.aps) > 1)
    if len(layout.files) > 1:
        raise recording.unnamed_error()
    return recording


class Recording:
    """The snapshots of some or all of a site's APs.

    Args:
        tracks: By AP, one with all its antennas, or one for each.
        rests: By AP, the tracks in which its recording goes on, if there are any.

    Attributes:
        aps: Those that have a snapshot, in the site's order.
        anonymous: Whether the files' names leave open which AP made them. `aps` is then a
            stand-in that serves to look at the signal, but not to locate anything.
        simulated: Whether the files say that no radio made them.
        files: All that is read.
        epochs: About how many there are, for showing progress.
    """

    def __init__(
        self,
        path: Path,
        site: Site,
        tracks: dict[str, list[Track]],
        rests: dict[str, list[Track]] | None = None,
        anonymous: bool = False,
    ) -> None:
        self.path, self.anonymous, self._site, self._tracks = path, anonymous, site, tracks
        self._rests = rests or {}
        self._rate_hz = site.signal.sample_rate_hz
        self._burst = Numerology(site.signal).burst
        self._step = self._rate_hz / site.clock.epoch_rate_hz  # samples from epoch to epoch
        firsts: dict[str, Segment] = {}
        for ap, ap_tracks in tracks.items():
            first = next(ap_tracks[0].segments(site, quiet=True), None)
            _check_tuning(site, site.ap(ap), ap_tracks, first)
            if first:
                firsts[ap] = first
        if not firsts:
            raise RflocError(f"{path} holds no complete snapshot; record again")
        every = [track for each in (*tracks.values(), *self._rests.values()) for track in each]
        _state_guesses(every)
        self._timings = align(path, site, {ap: (tracks[ap][0], firsts[ap]) for ap in firsts})
        firsts = {
            ap: self._timings[ap].applied(first, self._rate_hz) for ap, first in firsts.items()
        }
        self.aps = tuple(firsts)
        self.simulated = any(found[0].header.hardware == SIMULATED for found in tracks.values())
        self.files = [
            file.path for track in every for file in (track.data, track.meta or track.data)
        ]
        # Long captures are cut on one grid, which passes through the start of the latest.
        self._anchor = max(firsts.values(), key=lambda segment: segment.time_ns)
        self.epochs = max(self._count(tracks[ap][0], first) for ap, first in firsts.items())

    def snapshots(self, ap_id: str) -> Iterator[Snapshot]:
        """One AP's snapshots, in the order in which they were recorded."""
        if ap_id not in self.aps:
            raise RflocError(f'{self.path} has nothing of AP "{ap_id}"; {suggest(ap_id, self.aps)}')
        yield from self._snapshots(self._tracks[ap_id], self._timings[ap_id])
        if rest := self._rests.get(ap_id):
            _check_tuning(self._site, self._site.ap(ap_id), rest, None)
            yield from self._snapshots(rest, self._timings[ap_id])

    def _snapshots(self, tracks: list[Track], timing: Timing) -> Iterator[Snapshot]:
        short = 0
        for segments in zip(*(track.segments(self._site) for track in tracks), strict=False):
            segment = timing.applied(self._joint(tracks, segments), self._rate_hz)
            if segment.samples < self._burst:
                short += 1
                continue
            counter = segment.capture.counter
            for skip, samples in self._cuts(segment):
                parts = [t.read(s, skip, samples) for t, s in zip(tracks, segments, strict=True)]
                yield Snapshot(
                    np.concatenate(parts) if parts[1:] else parts[0],
                    segment.time_ns + round(skip * NS_PER_S / self._rate_hz),
                    None if counter is None else counter + skip,
                    segment.capture.opened_ns,
                )
        if short:
            log.warning(
                f"{tracks[0].label}: {short} captures are left out for being shorter than a burst; "
                f"record {snapshot_samples(self._site)} samples in each"
            )

    def hardware(self, ap_id: str) -> str:
        """What the files say of an AP's radio and its drivers."""
        return self._tracks[ap_id][0].header.hardware or ""

    def unnamed_error(self) -> RflocError:
        """What to tell someone whose files are named for none of the site's APs."""
        return RflocError(
            f"{self.path}: no file is named for one of the site's APs; give each the id of the AP "
            f"that recorded it, as in {file_stem(self._site.aps[0].id)}.sigmf-meta"
        )

    def _joint(self, tracks: list[Track], segments: tuple[Segment, ...]) -> Segment:
        """The stretch that all of an AP's files cover."""
        first = segments[0]
        for track, segment in zip(tracks, segments, strict=True):
            if fault := _carrier_fault(self._site, segment):
                raise _mistuned(track, [fault])
            if segment.capture.counter != first.capture.counter:
                raise RflocError(
                    f"{track.label} and {tracks[0].label} differ in core:global_index; "
                    "one AP's antennas must be sampled together"
                )
            if segment.samples < first.samples:
                first = first._replace(samples=segment.samples)
        return first

    def _cuts(self, segment: Segment) -> Iterator[tuple[int, int]]:
        """Where each snapshot starts in a segment, and its length."""
        if segment.samples <= MAX_SNAPSHOT_SAMPLES and segment.samples < 2 * self._step:
            yield 0, segment.samples
            return
        samples = min(snapshot_samples(self._site), segment.samples)
        room = segment.samples - samples
        here, anchor = segment.capture.counter, self._anchor.capture.counter
        if here is None or anchor is None or self._site.clock.mode == "free":
            ahead = (self._anchor.time_ns - segment.time_ns) * self._rate_hz / NS_PER_S
        else:
            ahead = anchor - here
        first = ahead % self._step
        if room < self._step:
            yield round(first) if segment.alone and first <= room else 0, samples
            return
        for epoch in range(math.floor((room - first) / self._step) + 1):
            yield round(first + epoch * self._step), samples

    def _count(self, track: Track, first: Segment) -> int:
        return math.ceil(track.samples / max(min(first.samples, self._step), self._burst))


def _state_guesses(tracks: list[Track]) -> None:
    labels: dict[str, list[str]] = {}
    for track in tracks:
        for guess in track.guesses:
            labels.setdefault(guess, []).append(track.label)
    for guess, files in labels.items():
        log.warning(f"{some(files, 1)}: {guess}")


def _check_tuning(site: Site, ap: Ap, tracks: list[Track], first: Segment | None) -> None:
    """Name every way in which an AP's files were recorded otherwise than the site says."""
    wanted_hz, channels = site.signal.sample_rate_hz, sum(track.channels for track in tracks)
    for track in tracks:
        faults = []
        rate_hz = track.header.sample_rate_hz or wanted_hz
        if not math.isclose(rate_hz, wanted_hz, rel_tol=TUNING_TOLERANCE):
            faults.append(
                f"its sample rate is {rate_hz:.10g} Hz ({rate_hz / 1e6:.7g} MS/s), but the site's "
                f"signal.sample_rate_hz is {wanted_hz:.10g} ({wanted_hz / 1e6:.7g} MS/s)"
            )
        if first and (fault := _carrier_fault(site, first)):
            faults.append(fault)
        if channels != ap.antennas:
            faults.append(f'its antennas number {channels}, but ap "{ap.id}" has {ap.antennas}')
        if faults:
            raise _mistuned(track, faults)


def _carrier_fault(site: Site, segment: Segment) -> str | None:
    found_hz, wanted_hz = segment.capture.carrier_hz, site.signal.carrier_hz
    # Tools write zero where they were not told the carrier.
    if not found_hz or math.isclose(found_hz, wanted_hz, rel_tol=TUNING_TOLERANCE):
        return None
    return (
        f"its carrier is {found_hz / 1e6:.10g} MHz, but the site's signal.carrier_hz is "
        f"{wanted_hz / 1e6:.10g} MHz"
    )


def _mistuned(track: Track, faults: list[str]) -> RflocError:
    return RflocError(
        f"{track.label}: {'; '.join(faults)}; use the site file that it was recorded with"
    )
