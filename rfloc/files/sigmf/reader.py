"""Read a recording back as each AP's snapshots, in memory that does not grow with its length."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import file_stem, quoted, some
from rfloc.base.units import NS_PER_S
from rfloc.files.channels.recording import RecordedChannels
from rfloc.files.sigmf.alignment import Timing, align
from rfloc.files.sigmf.dataset import Segment, Track
from rfloc.files.sigmf.layout import Layout
from rfloc.files.sigmf.metadata import REST, SIMULATED
from rfloc.files.sigmf.tuning import carrier_fault, check_tuning, mistuned
from rfloc.records.raw import Received
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.schedule import MAX_SNAPSHOT_SAMPLES, snapshot_samples

log = logging.getLogger(__name__)


def open_recording(path: str | Path, site: Site, raw: str | None = None) -> "Recording":
    """Open a folder, an archive, a collection or one file, and check it against the site.

    Args:
        raw: The sample type of files that have no metadata, such as "cf32_le" or "sc16".
    """
    path = Path(path)
    layout = Layout.at(path, site, raw)
    if named := layout.by_ap(site):
        files = {ap: file for ap, name in named.items() if (file := layout.channel_file(name))}
        channels = {ap: RecordedChannels(file, site, ap) for ap, file in files.items()}
        tracks = {
            ap: layout.tracks(name, site.ap(ap).antennas)
            for ap, name in named.items()
            if ap not in channels
        }
        rests = {
            ap: layout.tracks(name + REST, site.ap(ap).antennas)
            for ap, name in named.items()
            if name + REST in layout.files and name + REST not in named.values()
        }
        if layout.renamed:
            taken = some([f"{quoted(name)} as {ap}'s" for ap, name in named.items()], 3)
            log.warning(f"{path}: no file's name is an AP's id; took {taken}")
        return Recording(path, site, tracks, rests, channels)
    stray = layout.tracks(next(iter(layout.files)), site.aps[0].antennas if raw else 1)
    antennas = sum(track.channels for track in stray)
    ap = next((ap for ap in site.aps if ap.antennas == antennas), site.aps[0])
    recording = Recording(path, site, {ap.id: stray}, anonymous=len(site.aps) > 1)
    if len(layout.files) > 1:
        raise recording.unnamed_error()
    return recording


class Recording:
    """The snapshots of some or all of a site's APs.

    Args:
        tracks: By AP, one with all its antennas, or one for each.
        rests: By AP, the tracks in which its recording goes on, if there are any.
        channels: The files of those APs that recorded channels alone.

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
        channels: dict[str, RecordedChannels] | None = None,
        anonymous: bool = False,
    ) -> None:
        self.path, self.anonymous, self._site, self._tracks = path, anonymous, site, tracks
        self._rests = rests or {}
        self._channels = {ap: each for ap, each in (channels or {}).items() if each.snapshots}
        self._rate_hz = site.signal.sample_rate_hz
        self._burst = Numerology(site.signal).burst
        self._step = self._rate_hz / site.clock.epoch_rate_hz  # samples from epoch to epoch
        firsts: dict[str, Segment] = {}
        for ap, ap_tracks in tracks.items():
            first = next(ap_tracks[0].segments(site, quiet=True), None)
            check_tuning(site, site.ap(ap), ap_tracks, first)
            if first:
                firsts[ap] = first
        if not (firsts or self._channels):
            raise RflocError(f"{path} holds no complete snapshot; record again")
        every = [track for each in (*tracks.values(), *self._rests.values()) for track in each]
        _state_guesses(every)
        self._timings = align(path, site, {ap: (tracks[ap][0], firsts[ap]) for ap in firsts})
        self._foreign = [ap for ap, first in firsts.items() if first.capture.samples is None]
        firsts = {
            ap: self._timings[ap].applied(first, self._rate_hz) for ap, first in firsts.items()
        }
        self.aps = tuple(ap.id for ap in site.aps if ap.id in firsts or ap.id in self._channels)
        self.simulated = any(self.hardware(ap) == SIMULATED for ap in self.aps)
        self.files = [file.path for track in every for file in (track.data, track.meta) if file]
        self.files += [each.path for each in self._channels.values()]
        # Long captures are cut on one grid, which passes through the start of the latest.
        self._anchor = max(firsts.values(), key=lambda segment: segment.time_ns, default=None)
        counts = [self._count(tracks[ap][0], first) for ap, first in firsts.items()]
        self.epochs = max(counts + [each.snapshots for each in self._channels.values()])

    def recorded(self, ap_id: str) -> Iterator[Snapshot | Received]:
        """One AP's snapshots, or else the channels that it measured in them."""
        return iter(self._channels[ap_id]) if ap_id in self._channels else self.snapshots(ap_id)

    def snapshots(self, ap_id: str) -> Iterator[Snapshot]:
        """One AP's snapshots, in the order in which they were recorded."""
        if ap_id not in self.aps:
            raise RflocError(f'{self.path} has nothing of AP "{ap_id}"; {suggest(ap_id, self.aps)}')
        if ap_id in self._channels:
            raise RflocError(
                f"{self._channels[ap_id].path} holds channels alone, and this needs samples; "
                "record without --channels-only"
            )
        yield from self._snapshots(self._tracks[ap_id], self._timings[ap_id])
        if rest := self._rests.get(ap_id):
            check_tuning(self._site, self._site.ap(ap_id), rest, None)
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

    def foreign_tracks(self) -> list[Track]:
        """Each AP's first, if another program wrote it and its type is only a label."""
        tracks = (self._tracks[ap][0] for ap in self._foreign)
        return [track for track in tracks if not track.label.lower().endswith(".wav")]

    def hardware(self, ap_id: str) -> str:
        """What the files say of an AP's radio and its drivers."""
        if ap_id in self._channels:
            return self._channels[ap_id].hardware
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
            if fault := carrier_fault(self._site, segment):
                raise mistuned(track, [fault])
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
        latest = self._anchor or segment
        here, anchor = segment.capture.counter, latest.capture.counter
        if here is None or anchor is None or self._site.clock.mode == "free":
            ahead = (latest.time_ns - segment.time_ns) * self._rate_hz / NS_PER_S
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
