"""Measure the channels in chosen epochs of a recording, for a calibration."""

import heapq
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress
from rfloc.conventions.of_samples import check_sample_types
from rfloc.files.sigmf.reader import Recording
from rfloc.pipeline.ap import checked_samples
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.epochs import Epoch, group_epochs
from rfloc.receiver.channels import ChannelReceiver
from rfloc.receiver.levels import Levels
from rfloc.records.raw import Received
from rfloc.records.report import ReportBatch
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology


class Listener:
    """Measures the channels in one AP's snapshots, which must come in time order."""

    def __init__(self, site: Site, ap: Ap) -> None:
        self._site, self._ap, self._numerology = site, ap, Numerology(site.signal)
        compile_kernels()
        self._receiver = ChannelReceiver(site, ap, thorough=True)

    def hear(self, snapshot: Snapshot | Received) -> Received | None:
        """None for a snapshot that is not fit to calibrate from."""
        if isinstance(snapshot, Received):
            spoilt = snapshot.stamps.trouble and not snapshot.channels
            return None if spoilt else Received(_stamps(self._ap.id, snapshot), snapshot.channels)
        iq = checked_samples(self._site, self._ap, snapshot)
        levels = Levels(iq, self._numerology.symbol)
        if not np.isfinite(levels.power).all():
            return None
        channels, trouble, _ = self._receiver.receive(
            iq, levels, snapshot.counter, snapshot.time_ns
        )
        if trouble and not channels:
            return None
        return Received(_stamps(self._ap.id, snapshot), channels)


def list_epochs(site: Site, recording: Recording) -> list[Epoch]:
    """A recording's epochs, as batches that hold only their stamps."""
    if recording.anonymous:
        raise recording.unnamed_error()
    check_sample_types(site, recording)
    if missing := [ap.id for ap in site.aps if ap.id not in recording.aps]:
        raise RflocError(
            f'{recording.path} has nothing of ap "{missing[0]}"; record all the APs, or take that '
            "one out of the site file"
        )
    streams = [[_stamps(ap, each) for each in recording.recorded(ap)] for ap in recording.aps]
    return list(group_epochs(heapq.merge(*streams, key=attrgetter("time_ns"))))


def listen(
    site: Site, recording: Recording, epochs: Sequence[Epoch], progress: Progress
) -> list[dict[str, Received]]:
    """What each AP heard in each of these epochs."""
    wanted = {stamps for epoch in epochs for stamps in epoch}
    heard: dict[ReportBatch, Received] = {}
    for ap in progress(site.aps, "listening to APs", len(site.aps)):
        listener = Listener(site, ap)
        for snapshot in recording.recorded(ap.id):
            if _stamps(ap.id, snapshot) in wanted and (each := listener.hear(snapshot)):
                heard[each.stamps] = each
    return [{stamps.ap: heard[stamps] for stamps in epoch if stamps in heard} for epoch in epochs]


def _stamps(ap: str, snapshot: Snapshot | Received) -> ReportBatch:
    own = snapshot.stamps if isinstance(snapshot, Received) else snapshot
    return ReportBatch(ap, own.time_ns, (), own.counter, own.opened_ns)
