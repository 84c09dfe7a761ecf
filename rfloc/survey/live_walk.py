"""Gather a walk's channels on a running site, and account for what is missing of them.

The walk's time runs only while a UE is heard. So a restart of the CPU node, a suspended host or a
step out of reach makes the walk longer, and not poorer.
"""

import os
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.base.text import some
from rfloc.base.units import NS_PER_S
from rfloc.nodes.own_time import Stopwatch
from rfloc.pipeline.epochs import Grid
from rfloc.records.activity import Action
from rfloc.records.raw import RawChannels
from rfloc.survey.live import Epochs, LiveSite, epochs_of
from rfloc.survey.showing import StoppedError

LONGEST_WALK_S = 900.0  # more would add nothing
EXTENSION_S = 30.0
MEMORY_SHARE = 0.2  # of the host's, for the channels; the fit needs as much again
UNHEARD_S, UNHEARD_EPOCHS = 1.5, 3  # longer than collisions or a hiccup last
LOST_S = 60.0  # of that, and the walk is over
LEAST_SHARE = 0.5  # of the walk, for the site to be given its calibration
WHOLE_SHARE = 0.9


@dataclass
class Walked:
    """What a walk has gathered.

    Attributes:
        epochs: In the order in which they happened, and stamped so.
        ended_s: The hosts' time at its end.
        shortfall: Why too little of it is there to replace the site's calibration.
    """

    epochs: Epochs
    ended_s: float
    warnings: list[str] = field(default_factory=list)
    shortfall: str = ""


class Walk:
    """Of every UE, for so many `seconds`, unless the person asks for more or less."""

    def __init__(self, live: LiveSite, seconds: float) -> None:
        self._live, self._site, self._seconds = live, live.site, seconds
        self._ues = {ue.id for ue in self._site.ues}
        self._unheard_s = max(UNHEARD_S, UNHEARD_EPOCHS / self._site.clock.epoch_rate_hz)
        self._free_bytes = MEMORY_SHARE * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        self._received: list[RawChannels] = []
        self._walked_s, self._broke_off = 0.0, ""

    def run(
        self, is_cut_short: Callable[[], bool], progress: Progress = silent, after_ns: int = 0
    ) -> Walked:
        """Its stamps will all be above `after_ns`."""
        for _ in progress(
            self._whole_seconds(is_cut_short), "seconds walked", round(self._seconds)
        ):
            pass
        period_ns = Grid(self._site).period_ns
        epochs = epochs_of(self._site, in_order(self._received, period_ns, after_ns))
        last_ns = self._received[-1].stamps.time_ns if self._received else 0
        walked = Walked(epochs, last_ns / NS_PER_S)
        self._received = []
        self._account(walked, max(period_ns, NS_PER_S))
        return walked

    def _whole_seconds(self, is_cut_short: Callable[[], bool]) -> Iterator[None]:
        watch, now_s, heard_s = Stopwatch(), 0.0, 0.0
        sent_s = {ap.id: 0.0 for ap in self._site.aps}
        with closing(self._arrivals()) as arrivals:
            for arrived in arrivals:
                before_s, now_s = now_s, watch.elapsed_s()
                self._keep(arrived)
                sent_s |= {each.stamps.ap: now_s for each in arrived}
                silent_aps = [ap for ap in sent_s if now_s - sent_s[ap] > self._unheard_s]
                if any(raw.tx in self._ues for each in arrived for raw in each.channels):
                    heard_s = now_s
                whole_s = int(self._walked_s)
                if is_heard := now_s - heard_s <= self._unheard_s:
                    self._walked_s += now_s - before_s
                elif now_s - heard_s > max(LOST_S, self._unheard_s):
                    self._broke_off = f"no AP has heard a UE for {LOST_S:g} s; check that it sends"
                if self._broke_off or is_cut_short() or not self._goes_on(is_heard, silent_aps):
                    return
                if int(self._walked_s) > whole_s:
                    yield

    def _arrivals(self) -> Generator[list[RawChannels], None, None]:
        try:
            yield from self._live.channels(sorted(self._ues))
        except RflocError as error:  # what has been walked is still worth fitting
            if not self._received:
                raise
            self._broke_off = str(error)

    def _keep(self, arrived: list[RawChannels]) -> None:
        self._received += arrived
        for raw in (raw for each in arrived for raw in each.channels):
            self._free_bytes -= len(raw.response) + len(raw.noise) + len(raw.frequency_hz)
        if self._free_bytes < 0:
            self._seconds = self._walked_s
            self._broke_off = "this host's memory holds no longer walk"

    def _goes_on(self, is_heard: bool, silent_aps: list[str]) -> bool:
        """Follow the page, and show it the time."""
        tap = self._live.page.take_tap()
        if tap and tap.action == "stop":
            raise StoppedError("the walk was cancelled, and the site's calibration is as it was")
        if tap and tap.action == "extend":
            self._seconds = min(self._seconds + EXTENSION_S, LONGEST_WALK_S)
        if (tap and tap.action == "finish") or self._walked_s >= self._seconds:
            return False
        actions: tuple[Action, ...] = "extend", "finish", "stop"
        fault = "" if is_heard else "no AP hears a UE, so the time stands still"
        if is_heard and silent_aps:
            fault = f"no channels come from {some(silent_aps)}, and a calibration needs every AP"
        self._live.page.show(
            "walking",
            fault,
            actions=actions[self._seconds >= LONGEST_WALK_S :],
            walked_s=round(self._walked_s, 1),
            left_s=round(self._seconds - self._walked_s, 1),
        )
        return True

    def _account(self, walked: Walked, span_ns: int) -> None:
        """An AP is there for a span of time if it sent anything in it, heard or not."""
        spans: dict[str, set[int]] = {ap.id: set() for ap in self._site.aps}
        for epoch in walked.epochs:
            for ap, each in epoch.items():
                spans[ap].add(each.stamps.time_ns // span_ns)
        most = max(map(len, spans.values()))
        # One span is spared at each end, where the APs begin and stop at different moments.
        shares = {ap: (len(own) + 2) / max(most, 1) for ap, own in spans.items()}
        if absent := [ap for ap in shares if shares[ap] < WHOLE_SHARE]:
            least = min(len(spans[ap]) for ap in absent) / most
            said = f"{some(absent)} sent channels for as little as {least:.0%} of the walk"
            walked.warnings.append(f"{said}; see `rfloc status SITE`")
            if min(shares.values()) < LEAST_SHARE:
                walked.shortfall = said
        stamps = [each.stamps for epoch in walked.epochs for each in epoch.values()]
        openings = Counter(ap for ap, _ in {(each.ap, each.opened_ns) for each in stamps})
        if (reopened := [ap for ap in openings if openings[ap] > 1]) and not self._site.beacons:
            walked.shortfall = f"{some(reopened)} restarted, and no beacon tells what that changed"
        if self._broke_off:
            said = f"the walk broke off after {self._walked_s:.0f} s"
            walked.warnings.append(f"{said}: {self._broke_off}")
            if self._walked_s < LEAST_SHARE * self._seconds:
                walked.shortfall = f"{said} of {self._seconds:.0f}"


def in_order(
    received: Iterable[RawChannels], period_ns: int, after_ns: int = 0
) -> Iterator[RawChannels]:
    """Stamp channels so that they follow each other as they came, though the clocks step back.

    Whenever an AP's stamps go back, that and all later ones are moved on by whole periods.
    """
    shift_ns, newest_ns = 0, after_ns
    last_ns: dict[str, int] = {}
    for each in received:
        ap, time_ns = each.stamps.ap, each.stamps.time_ns
        if time_ns <= last_ns.get(ap, 0) or time_ns + shift_ns <= after_ns:
            shift_ns = (round((newest_ns - time_ns) / period_ns) + 1) * period_ns
            last_ns = {}
        last_ns[ap], newest_ns = time_ns, max(newest_ns, time_ns + shift_ns)
        yield replace(each, stamps=replace(each.stamps, time_ns=time_ns + shift_ns))
