"""Hear every transmitter in a snapshot, whether its bursts are clean or lie under another's."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from rfloc.base.units import ComplexArray, IntArray
from rfloc.receiver.acquisition import FADING, BlockSpectra, Candidate, carrier_shifts
from rfloc.receiver.cancellation import Mixture
from rfloc.receiver.deconvolution import Deconvolver
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.levels import Levels
from rfloc.receiver.rates import across_bursts
from rfloc.receiver.replica import ready_kernels
from rfloc.site.schema import Site
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.schedule import schedule_of

LOUD = 1.5  # times the quietest block's power: such blocks are searched first
STANDS_OUT = 2.0  # times the same: a burst of this power on a subcarrier makes its block loud
CANDIDATES = 6  # measured per search, at most
KEPT_PROMISE = 1 / 6  # of the signal that its candidate showed, a measured burst must hold
CERTAIN_SHARE = 0.25  # no wrong alignment or carrier offset gives so clean a burst
ROUNDS = 3  # of cancellation. Each uncovers one more layer of bursts.
# In one symbol. Its tones are then 12 dB better, and as good as the radios' filters leave them.
CLEAN_SNR = 40.0
REPEATS = 3  # further bursts of one transmitter that are measured, in a long snapshot
# Transmitters with no known carrier offset that are searched for in one snapshot. A large site
# has many out of earshot; they take turns.
COLD_SEARCHES = 16
# A burst is measured again if its carrier offset was guessed so badly that this much of the
# signal leaked, and made up this share of the noise.
LEAST_LEAK = 1.5e-4
LEAK_SHARE = 0.1
PATIENCE = 3  # snapshots without a transmitter, before its carrier offset is forgotten


class _Lock(NamedTuple):
    """A transmitter's carrier offset in subcarriers, its power, and the snapshots since then."""

    offset: float
    power: float
    missed: int = 0


class Receiver:
    """One AP's search for a site's transmitters. It remembers their carrier offsets."""

    def __init__(self, site: Site, cold_searches: int = COLD_SEARCHES) -> None:
        self._cold_searches = cold_searches
        self._numerology = Numerology(site.signal)
        self._one_clock = site.clock.mode == "shared"
        self._shifts = range(1) if self._one_clock else carrier_shifts(self._numerology)
        self._schedules = {tx.id: schedule_of(site, tx) for tx in site.transmitters[::-1]}
        self.periods = {tx: schedule.period for tx, schedule in self._schedules.items()}
        self._deconvolvers = {tx: Deconvolver(tx, self._numerology) for tx in self._schedules}
        self._locked: dict[str, _Lock] = {}  # the strongest first
        self._cold = list(self._schedules)
        ready_kernels()

    def hear(
        self, iq: ComplexArray, levels: Levels, counter: int | None
    ) -> dict[str, ChannelEstimate]:
        """The cleanest burst of each transmitter that is present in `iq` (antenna, sample)."""
        wanted = [*self._locked, *self._cold[: self._cold_searches]]
        mixture = Mixture(iq, levels.dc, self.periods, self._numerology)
        quietest = float(levels.power.min())
        loud = levels.power > LOUD * quietest
        faint = any(lock.power < STANDS_OUT * quietest for lock in self._locked.values())
        self._seek_as_before(mixture, loud | faint)
        self._seek(mixture, loud, wanted)
        if self._one_clock and counter is not None:
            for tx in wanted:
                if tx not in mixture.heard:
                    self._scheduled(mixture, tx, counter)
        strongest_first = sorted(mixture.heard, key=lambda tx: -mixture.heard[tx].power)
        for tx in strongest_first:
            self._refine(mixture, tx)
        heard = {tx: mixture.heard[tx] for tx in strongest_first}
        self._remember(heard, wanted)
        return heard

    def look_for(
        self, iq: ComplexArray, dc: ComplexArray, blocks: IntArray, wanted: list[str]
    ) -> dict[str, ChannelEstimate]:
        """One search of the blocks in a mask, at every carrier offset. Nothing is remembered."""
        mixture = Mixture(iq, dc, self.periods, self._numerology)
        self._search(mixture, blocks.nonzero()[0], wanted, {})
        return mixture.heard

    def _remember(self, heard: dict[str, ChannelEstimate], wanted: list[str]) -> None:
        kept = {
            tx: lock._replace(missed=lock.missed + 1)
            for tx, lock in self._locked.items()
            if tx not in heard and lock.missed + 1 < PATIENCE
        }
        self._locked = {tx: _Lock(self._offset(each), each.power) for tx, each in heard.items()}
        self._locked |= kept
        lost = [tx for tx in wanted if tx not in self._locked]
        self._cold = self._cold[self._cold_searches :] + lost

    def _seek_as_before(self, mixture: Mixture, loud: IntArray) -> None:
        """The quick way: each transmitter at its last carrier offset, and about its last power."""
        searched: set[tuple[str, int]] = set()
        missing, blocks = list(self._locked), loud
        for _ in range(1 + ROUNDS):
            if not (missing and blocks.any()):
                return
            spectra = BlockSpectra(mixture.iq, mixture.dc, blocks.nonzero()[0], self._numerology)
            for tx in missing:
                offset, power, _ = self._locked[tx]
                candidates = spectra.search(tx, [round(offset)], power)
                if estimate := self._confirm(mixture, tx, candidates, offset):
                    mixture.add(tx, estimate)
            if missing := [tx for tx in missing if tx not in mixture.heard]:
                faintest = min(self._locked[tx].power for tx in missing)
                blocks = mixture.peel(searched, FADING * faintest)

    def _seek(self, mixture: Mixture, loud: IntArray, wanted: list[str]) -> None:
        """Search the loud blocks, then the quiet ones, then those under the bursts heard."""
        searched = mixture.subtracted()  # the first two steps already see under these
        for step in range(2 + ROUNDS):
            if not (missing := [tx for tx in wanted if tx not in mixture.heard]):
                return
            blocks = (loud, ~loud)[step] if step < 2 else mixture.peel(searched)
            if blocks.any():
                self._search(mixture, blocks.nonzero()[0], missing, self._locked)
            elif step >= 2:
                return

    def _search(
        self, mixture: Mixture, blocks: IntArray, wanted: list[str], locks: dict[str, _Lock]
    ) -> None:
        spectra = BlockSpectra(mixture.iq, mixture.dc, blocks, self._numerology)
        for tx in wanted:
            candidates, estimate = spectra.search(tx, self._shifts), None
            if (lock := locks.get(tx)) and not self._one_clock:  # which a weak burst hardly tells
                near = [each for each in candidates if each.shift == round(lock.offset)]
                estimate = self._confirm(mixture, tx, near, lock.offset)
            if estimate := estimate or self._confirm(mixture, tx, candidates, None):
                mixture.add(tx, estimate)

    def _confirm(
        self, mixture: Mixture, tx: str, candidates: list[Candidate], offset: float | None
    ) -> ChannelEstimate | None:
        """The first burst that proves to be this transmitter's, at its best alignment.

        A strong burst leaks enough into a wrong alignment to pass now and then for a weak one.
        """
        best, numerology = None, self._numerology
        for score, start, guess in self._hypotheses(mixture, tx, candidates, offset):
            if best and abs(start - best.start) > numerology.burst:
                continue
            estimate = self._measure(mixture, tx, start, guess)
            promised = score / numerology.signal.subcarriers
            if estimate and estimate.signal_share > KEPT_PROMISE * promised:
                best = estimate if not best or estimate.snr > best.snr else best
                if best.signal_share > CERTAIN_SHARE:
                    break
        return best

    def _hypotheses(
        self, mixture: Mixture, tx: str, candidates: list[Candidate], offset: float | None
    ) -> Iterator[tuple[float, int, float | None]]:
        """Each candidate's score, with each start and carrier offset that it may stand for."""
        numerology, deconvolver = self._numerology, self._deconvolvers[tx]
        # A Zadoff-Chu pilot peaks as high at every shift.
        most = CANDIDATES * (len(self._shifts) if numerology.signal.pilot == "zadoff-chu" else 1)
        tried = set()
        for (score, sample, shift), symbols_back in product(candidates[:most], (1, 0, 2)):
            start = sample - symbols_back * numerology.symbol - numerology.prefix
            if (start, shift) in tried or not deconvolver.fits(mixture.iq, start):
                continue
            tried.add((start, shift))
            mixture.uncover(tx, start)
            if offset is not None or self._one_clock:
                yield score, start, offset
            else:
                for guess in deconvolver.guesses(mixture.iq, mixture.dc, start, shift):
                    yield score, *guess

    def _measure(
        self, mixture: Mixture, tx: str, start: int, offset: float | None
    ) -> ChannelEstimate | None:
        measure = self._deconvolvers[tx].measure
        estimate = measure(mixture.iq, mixture.dc, start, None if self._one_clock else offset)
        if estimate and offset is not None:
            leak = (math.pi * (self._offset(estimate) - offset)) ** 2 / 3  # between subcarriers
            if leak > max(LEAST_LEAK, LEAK_SHARE / estimate.snr):
                return measure(mixture.iq, mixture.dc, start, self._offset(estimate))
        return estimate

    def _refine(self, mixture: Mixture, tx: str) -> None:
        """Measure a transmitter's other bursts too, and keep the cleanest.

        If other transmitters spoil them all, measure the first again with those subtracted.
        """
        first, fits = mixture.heard[tx], self._deconvolvers[tx].fits
        whole = [start for start in mixture.starts[tx] if fits(mixture.iq, start)]
        free = [start for start in whole if not any(mixture.overlapping(tx, start))]
        again = [start for start in free if start != first.start]
        if not free and first.snr < CLEAN_SNR:
            again = [first.start]
        bursts = {first.start: first}
        for start in sorted(again, key=lambda start: abs(start - first.start))[:REPEATS]:
            mixture.uncover(tx, start)
            estimate = self._measure(mixture, tx, start, self._offset(first))
            frame = (first.frame + (start - first.start) // self.periods[tx]) % FRAMES
            if estimate and estimate.frame == frame:
                bursts[start] = estimate
        best, *others = sorted(bursts.values(), key=lambda estimate: -estimate.snr)
        if others and not self._one_clock:
            rate_error, rate_sigma = across_bursts(best, others[0], self._numerology)
            best = best._replace(rate_error=rate_error, rate_sigma=rate_sigma)
        mixture.heard[tx] = best

    def _scheduled(self, mixture: Mixture, tx: str, counter: int) -> None:
        frame, start = self._schedules[tx].next_burst(counter)
        deconvolver = self._deconvolvers[tx]
        if deconvolver.fits(mixture.iq, start):
            mixture.uncover(tx, start)
            if estimate := deconvolver.measure_scheduled(mixture.iq, mixture.dc, start, frame):
                mixture.add(tx, estimate)

    def _offset(self, estimate: ChannelEstimate) -> float:
        signal = self._numerology.signal
        return estimate.rate_error * signal.carrier_hz / signal.subcarrier_spacing_hz
