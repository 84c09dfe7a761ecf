"""Hear every transmitter in a snapshot, whether its bursts are clean or lie under another's."""

import math
from itertools import count
from typing import NamedTuple

from rfloc.base.units import BoolArray, ComplexArray, IntArray
from rfloc.receiver.acquisition import BlockSpectra, carrier_shifts
from rfloc.receiver.cancellation import Canceller
from rfloc.receiver.confirmation import CLEAN_SNR, Confirmer
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.following import Follower
from rfloc.receiver.levels import Levels
from rfloc.receiver.replica import ready_kernels
from rfloc.records.report import COLD_SEARCHES
from rfloc.site.schema import Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.schedule import schedule_of

LOUD = 1.5  # times the quietest block's power: such blocks are searched first
SAME_OFFSET = 0.01  # subcarriers; an AP that restarts moves all offsets, as a rule by far more
# The score of a peak that is hardly ever chance. Wi-Fi gives many lower ones, so those are not
# measured at another carrier offset than a transmitter's known one, until that is forgotten.
CLEAR = 25.0
AS_CLEAN = 0.5  # of its last SNR: after a clean burst with so much, its repeats are not measured
# Of those with no known offset, in a search while others are followed. Each takes half an epoch at
# 100 Hz, and a longer pause would end the others' locks.
COLD_IN_PASSING = 1
PATIENCE = 3  # searches without a transmitter, before its carrier offset is forgotten


class _Lock(NamedTuple):
    """A transmitter's last burst, and the searches that have missed it since."""

    offset: float  # of its carrier, in subcarriers
    power: float = math.inf
    snr: float = math.inf
    missed: int = 0


class BurstSearch:
    """One AP's search for a site's transmitters. It remembers their carrier offsets.

    A `thorough` one seeks all in every snapshot, and expects nothing of their strength. One that
    is `following` also remembers their bursts' times, and searches only now and then.
    """

    def __init__(self, site: Site, thorough: bool = False, following: bool = False) -> None:
        self._cold_searches = len(site.transmitters) if thorough else COLD_SEARCHES
        self.most_cold = self._cold_searches  # that the last snapshot had time for
        self._thorough = thorough
        self._numerology = Numerology(site.signal)
        self._one_clock = site.clock.mode == "shared"
        self._shifts = range(1) if self._one_clock else carrier_shifts(self._numerology)
        transmitters = site.transmitters[::-1]
        self.periods = {tx.id: schedule_of(site, tx).period for tx in transmitters}
        self._confirmers = {tx.id: Confirmer(site, tx, self._numerology) for tx in transmitters}
        self._follower = Follower(site, self._confirmers) if following else None
        self._locked: dict[str, _Lock] = {}  # the strongest first
        self._cold = list(self.periods)
        self.unsought = tuple(self._cold)  # those that have not had their first turn
        ready_kernels()

    def hear(
        self, iq: ComplexArray, levels: Levels, counter: int | None
    ) -> dict[str, ChannelEstimate]:
        """The cleanest burst of each transmitter that is present in `iq` (antenna, sample)."""
        canceller = Canceller(iq, levels.dc, self.periods, self._numerology)
        follower, searching, self.most_cold = self._follower, True, self._cold_searches
        if follower and counter is not None:
            follower.expect(canceller, counter)
            missing = len(canceller.heard) < len(self.periods)
            searching = bool(self.unsought) or (missing and follower.search_is_due(counter))
            if canceller.heard and not self.unsought:
                self.most_cold = COLD_IN_PASSING
        wanted = [*self._locked, *self._cold[: self.most_cold * searching]]
        if searching:
            self._seek(canceller, levels, wanted)
        if self._one_clock and counter is not None:
            for tx in wanted:
                if tx not in canceller.heard:
                    self._confirmers[tx].scheduled(canceller, counter)
        strongest_first = sorted(canceller.heard, key=lambda tx: -canceller.heard[tx].power)
        for tx in strongest_first:
            last_snr = self._locked[tx].snr if tx in self._locked else math.inf
            if canceller.heard[tx].snr < max(CLEAN_SNR, AS_CLEAN * last_snr):
                self._confirmers[tx].refine(canceller)
        heard = {tx: canceller.heard[tx] for tx in strongest_first}
        if follower and counter is not None:
            follower.remember(heard, counter, searching)
        self._remember(heard, wanted, searching)
        return heard

    def look_for(
        self, iq: ComplexArray, dc: ComplexArray, blocks: BoolArray, wanted: list[str]
    ) -> dict[str, ChannelEstimate]:
        """One search of the blocks in a mask, at every carrier offset. Nothing is remembered."""
        canceller = Canceller(iq, dc, self.periods, self._numerology)
        self._search(canceller, blocks.nonzero()[0], wanted, {})
        return canceller.heard

    def _remember(
        self, heard: dict[str, ChannelEstimate], wanted: list[str], searched: bool
    ) -> None:
        kept = {
            tx: lock._replace(missed=lock.missed + searched)
            for tx, lock in self._locked.items()
            if tx not in heard and lock.missed + searched < PATIENCE
        }
        self._locked = {tx: self._lock(tx, each) for tx, each in heard.items()} | kept
        if searched:
            lost = [tx for tx in wanted if tx not in self._locked]
            self._cold = [tx for tx in self._cold if tx not in wanted] + lost
            self.unsought = self.unsought[self._cold_searches :]

    def _lock(self, tx: str, estimate: ChannelEstimate) -> _Lock:
        offset = self._confirmers[tx].offset(estimate)
        return _Lock(offset) if self._thorough else _Lock(offset, estimate.power, estimate.snr)

    def _seek(self, canceller: Canceller, levels: Levels, wanted: list[str]) -> None:
        """Search the loud blocks, then the quiet ones, then under each new layer of bursts."""
        loud = levels.power > LOUD * levels.power.min()
        for step in count():
            if not (missing := [tx for tx in wanted if tx not in canceller.heard]):
                return
            blocks = (loud, ~loud)[step] if step < 2 else canceller.peel()
            if blocks.any():
                self._search(canceller, blocks.nonzero()[0], missing, self._locked)
            elif step >= 2:
                return

    def _search(
        self, canceller: Canceller, blocks: IntArray, wanted: list[str], locks: dict[str, _Lock]
    ) -> None:
        spectra = BlockSpectra(canceller.iq, canceller.dc, blocks, self._numerology)
        for tx in wanted:
            if (lock := locks.get(tx)) and not self._one_clock:
                estimate = self._find_again(canceller, spectra, tx, lock)
            else:
                candidates = spectra.search(tx, self._shifts)
                estimate = self._confirmers[tx].confirm(canceller, candidates, None)
            if estimate:
                canceller.add(tx, estimate)

    def _find_again(
        self, canceller: Canceller, spectra: BlockSpectra, tx: str, lock: _Lock
    ) -> ChannelEstimate | None:
        """At its last carrier offset, which a weak burst hardly tells; and only then at others."""
        confirm = self._confirmers[tx].confirm
        own = [shift for shift in self._shifts if shift == round(lock.offset)]
        # As a rule a burst is about as loud as the last, and lies under no other.
        likely = spectra.as_loud_as(lock.power) & canceller.free()[spectra.blocks]
        near = spectra.search(tx, own, likely)
        clear = [each for each in near if each.score > CLEAR]
        if estimate := confirm(canceller, clear, lock.offset, lock.power):
            return estimate
        rest = sorted([*near[len(clear) :], *spectra.search(tx, own, ~likely)], reverse=True)
        if estimate := confirm(canceller, rest, lock.offset, lock.power):
            return estimate
        # While others are where they were, one that has just gone missing is far more often
        # hidden than retuned. Its other offsets are tried from the next search on.
        if not lock.missed and self._as_before(canceller):
            return None
        others = spectra.search(tx, [shift for shift in self._shifts if shift not in own])
        clear += [each for each in (*rest, *others) if each.score > CLEAR or self._thorough]
        return confirm(canceller, sorted(clear, reverse=True), None)

    def _as_before(self, canceller: Canceller) -> bool:
        """Whether some transmitter was heard at its last carrier offset."""
        return any(
            abs(self._confirmers[tx].offset(each) - self._locked[tx].offset) < SAME_OFFSET
            for tx, each in canceller.heard.items()
            if tx in self._locked
        )
