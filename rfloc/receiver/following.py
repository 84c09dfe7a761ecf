"""Where epochs are fast, go straight to the bursts that the last snapshot foretells."""

import math
from collections.abc import Mapping

from rfloc.receiver.cancellation import Canceller
from rfloc.receiver.confirmation import Confirmer
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.site.schema import Site
from rfloc.waveform.forecast import REACH_S, Burst, BurstForecast
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import lead

ASTRAY = 0.5  # of a symbol's lead: a burst that is further from its forecast is searched for anew


class Follower:
    """For one AP's snapshots, in time order: `expect` in each, and then `remember`."""

    def __init__(self, site: Site, confirmers: Mapping[str, Confirmer]) -> None:
        self._confirmers, self._numerology = confirmers, Numerology(site.signal)
        self._forecasts = {tx.id: BurstForecast(site, tx) for tx in site.transmitters}
        self._reach = REACH_S * site.signal.sample_rate_hz
        self._astray = ASTRAY * lead(self._numerology)
        self._last: dict[str, ChannelEstimate] = {}  # of each transmitter, the strongest first
        self._found: dict[str, Burst] = {}  # in this snapshot, as foretold
        self._searched, self._heard_any = -math.inf, False

    def expect(self, canceller: Canceller, counter: int) -> None:
        """Add the bursts that are where they should be."""
        self._found = {}
        for tx in self._last:
            self._look(canceller, counter, tx)
        for tx in self._last:
            if tx not in self._found:
                self._look(canceller, counter, tx, covered=True)

    def search_is_due(self, counter: int) -> bool:
        """Once in a forecast's reach; and at once if all have gone, as when the counter jumps."""
        all_gone = self._heard_any and not self._found
        return all_gone or not 0 < counter - self._searched < self._reach

    def remember(self, heard: Mapping[str, ChannelEstimate], counter: int, searched: bool) -> None:
        for tx, estimate in heard.items():
            if not (burst := self._found.get(tx)):
                burst = Burst(estimate.start, estimate.frame)
                self._forecasts[tx].forget()
            self._forecasts[tx].hear(counter, burst, estimate.rate_error, estimate.rate_sigma)
        self._last = {**heard, **{tx: each for tx, each in self._last.items() if tx not in heard}}
        self._searched, self._heard_any = counter if searched else self._searched, bool(heard)

    def _look(self, canceller: Canceller, counter: int, tx: str, covered: bool = False) -> None:
        """If `covered`, only at bursts under another transmitter's, which can now be taken out."""
        confirmer = self._confirmers[tx]
        last_start = canceller.iq.shape[1] - self._numerology.burst
        for due in self._forecasts[tx].between(counter, 0, last_start):
            start = round(due.start)
            if covered and not canceller.overlapping(tx, start):
                continue
            canceller.uncover(tx, start)
            estimate = confirmer.measure(canceller, start, confirmer.offset(self._last[tx]))
            if estimate and estimate.frame == due.frame and abs(estimate.late) < self._astray:
                self._found[tx] = Burst(start + estimate.late, due.frame)
                canceller.add(tx, estimate)
                return
