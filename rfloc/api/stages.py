"""What each stage of the chain holds: snapshots, channels and links."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from rfloc.api.arguments import check_raw, check_site, check_solving, conventions_of
from rfloc.base.arguments import path_of
from rfloc.base.blas import on_one_blas_thread
from rfloc.base.errors import RflocError
from rfloc.conventions.trial import OURS
from rfloc.files.calibration import Calibration
from rfloc.files.channels.npz import is_npz
from rfloc.files.sigmf.layout import holds_samples
from rfloc.files.sigmf.reader import Recording, open_recording
from rfloc.pipeline import channel_file
from rfloc.pipeline.epochs import group_with
from rfloc.pipeline.link_estimates import link_estimates
from rfloc.pipeline.looks import LinkWatcher
from rfloc.pipeline.methods import MethodChoice
from rfloc.pipeline.replay import Solved, replay_epochs, solve_epochs
from rfloc.records.channel import Channel
from rfloc.records.link import UNTIMED, LinkEstimate, Look, Timing, UeLinks
from rfloc.records.report import ReportBatch
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site

Watched = Iterator[tuple[UeLinks, Sequence[Look]]]


def read_snapshots(
    site: Site, recording: str | Path, *, raw: str | None = None
) -> Iterator[dict[str, Snapshot]]:
    """Each epoch's snapshots by AP id, as `Positioner.locate` takes them."""
    check_site(site)
    check_raw(raw)
    opened = open_recording(path_of("recording", recording), site, raw)
    if opened.anonymous:
        raise opened.unnamed_error()
    streams = [_stamped(opened, ap) for ap in opened.aps]
    in_order = heapq.merge(*streams, key=lambda each: (each[0].time_ns, each[0].ap))
    return (
        {batch.ap: snapshot for batch, snapshot in zip(*epoch, strict=True)}
        for epoch in group_with(in_order)
    )


def read_channels(
    site: Site,
    source: str | Path,
    calibration: Calibration | None = None,
    *,
    raw: str | None = None,
    conventions: Iterable[str] = (),
) -> Iterator[Channel]:
    """The UEs' channels in a recording or a channel file, corrected and on one clock.

    A channel that could not be put on that clock has NaN as its `origin_s`.
    """
    check_site(site, calibration)
    path = path_of("source", source, "give the path of a recording or a channel file")
    names = conventions_of(conventions)
    if is_npz(path):
        _check_uncalibrated(path, calibration)
        stored = channel_file.read_channels(path, site, conventions=names)
        return (_shown(look, epoch.timing) for epoch in stored for look in epoch.looks)
    watched = _replayed(site, path, calibration, "default", raw)
    return (_shown(look, heard.timing) for heard, looks in watched for look in looks)


def read_links(
    site: Site,
    source: str | Path,
    calibration: Calibration | None = None,
    *,
    method: MethodChoice = "default",
    raw: str | None = None,
    conventions: Iterable[str] = (),
) -> Iterator[LinkEstimate]:
    """What each link gave by itself, in a recording or in anything that `solve` reads."""
    check_site(site, calibration)
    check_solving(site, method)
    path = path_of("source", source, "give the path of a recording or a channel file")
    names = conventions_of(conventions)
    if raw or holds_samples(path):
        watched = _replayed(site, path, calibration, method, raw)
    else:
        _check_uncalibrated(path, calibration)
        watched = _watched(
            lambda watch: solve_epochs(site, path, method, watch=watch, conventions=[*names, OURS])
        )
    return (link for heard, looks in watched for link in link_estimates(heard, looks))


def _stamped(recording: Recording, ap: str) -> Iterator[tuple[ReportBatch, Snapshot]]:
    return ((ReportBatch(ap, each.time_ns), each) for each in recording.snapshots(ap))


def _replayed(
    site: Site, path: Path, calibration: Calibration | None, method: MethodChoice, raw: str | None
) -> Watched:
    check_raw(raw)
    opened = open_recording(path, site, raw)
    return _watched(lambda watch: replay_epochs(site, opened, calibration, method, watch=watch))


def _watched(epochs: Callable[[LinkWatcher], Iterator[Solved]]) -> Watched:
    seen: list[tuple[UeLinks, Sequence[Look]]] = []
    for _ in on_one_blas_thread(epochs(lambda heard, looks: seen.append((heard, looks)))):
        yield from seen
        seen.clear()


def _shown(look: Look, timing: Timing) -> Channel:
    timed = timing != "none" and look.clock_variance_s2 != UNTIMED
    return look.channel if timed else replace(look.channel, origin_s=math.nan)


def _check_uncalibrated(path: Path, calibration: Calibration | None) -> None:
    if calibration is not None:
        raise RflocError(f"{path} holds no samples to calibrate; leave out the calibration")
