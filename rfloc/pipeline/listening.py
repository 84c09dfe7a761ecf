"""Sound the channels in chosen epochs of a recording, for a calibration."""

import heapq
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from rfloc.calibration.residuals import Heard
from rfloc.errors import RflocError
from rfloc.pipeline.ap import checked_samples
from rfloc.pipeline.epochs import Epoch, group_epochs
from rfloc.progress import Progress
from rfloc.ranging.alignment import channels_disagree
from rfloc.ranging.levels import measure_levels
from rfloc.ranging.receiver import Receiver
from rfloc.recording.reader import Recording
from rfloc.report import ReportBatch
from rfloc.site.schema import Site
from rfloc.snapshot import Snapshot
from rfloc.waveform.numerology import Numerology


def list_epochs(site: Site, recording: Recording) -> list[Epoch]:
    """A recording's epochs, as batches that hold only their stamps."""
    if recording.anonymous:
        raise recording.unnamed_error()
    if missing := [ap.id for ap in site.aps if ap.id not in recording.aps]:
        raise RflocError(
            f'{recording.path} has nothing of ap "{missing[0]}"; record all the APs, or take that '
            "one out of the site file"
        )
    streams = [[_stamps(ap, each) for each in recording.snapshots(ap)] for ap in recording.aps]
    return list(group_epochs(heapq.merge(*streams, key=attrgetter("time_ns"))))


def listen(
    site: Site, recording: Recording, epochs: Sequence[Epoch], progress: Progress
) -> list[dict[str, Heard]]:
    """What each AP heard in each of these epochs."""
    numerology = Numerology(site.signal)
    wanted = {stamps for epoch in epochs for stamps in epoch}
    heard: dict[ReportBatch, Heard] = {}
    for ap in progress(site.aps, "listening to APs", len(site.aps)):
        receiver = Receiver(site, cold_searches=len(site.transmitters))
        for snapshot in recording.snapshots(ap.id):
            if (stamps := _stamps(ap.id, snapshot)) not in wanted:
                continue
            iq = checked_samples(site, ap, snapshot)
            levels = measure_levels(iq, numerology.symbol)
            if np.isfinite(levels.power).all():
                soundings = receiver.hear(iq, levels, snapshot.counter)
                if not any(channels_disagree(each, numerology) for each in soundings.values()):
                    heard[stamps] = Heard(stamps, soundings)
    return [{stamps.ap: heard[stamps] for stamps in epoch if stamps in heard} for epoch in epochs]


def _stamps(ap: str, snapshot: Snapshot) -> ReportBatch:
    return ReportBatch(ap, snapshot.time_ns, (), snapshot.counter, snapshot.opened_ns)
