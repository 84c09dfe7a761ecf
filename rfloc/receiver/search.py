"""Hear every transmitter in a snapshot, whether its bursts are clean or lie under another's."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from rfloc.base.units import ComplexArray, IntArray
from rfloc.receiver.acquisition import BlockSpectra, Candidate, carrier_shifts
from rfloc.receiver.cancellation import Replica, burst_starts, replicas
from rfloc.receiver.deconvolution import Deconvolver
from rfloc.receiver.levels import Levels
from rfloc.receiver.sounding import Sounding
from rfloc.site.schema import Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.pilots import pilot_of
from rfloc.waveform.schedule import schedule_of

LOUD = 1.5  # times the quietest block's power: such blocks are searched first
CANDIDATES = 6  # measured per search, at most
KEPT_PROMISE = 1 / 6  # of the signal that its candidate showed, a measured burst must hold
CERTAIN_DB = 8.0  # no wrong alignment or carrier offset gives so clean a burst
ROUNDS = 3  # of cancellation. Each uncovers one more layer of bursts.
# Transmitters with no known carrier offset that are searched for in one snapshot. A large site
# has many out of earshot; they take turns.
COLD_SEARCHES = 16


class Receiver:
    """One AP's search for a site's transmitters. It remembers their carrier offsets."""

    def __init__(self, site: Site, cold_searches: int = COLD_SEARCHES) -> None:
        self._cold_searches = cold_searches
        self._numerology = Numerology(site.signal)
        self._one_clock = site.clock.mode == "shared"
        self._shifts = range(1) if self._one_clock else carrier_shifts(self._numerology)
        self._schedules = {tx.id: schedule_of(site, tx) for tx in site.transmitters[::-1]}
        self._deconvolvers = {tx: Deconvolver(tx, self._numerology) for tx in self._schedules}
        self._locked: dict[str, float] = {}  # carrier offsets, in subcarriers
        self._cold = list(self._schedules)

    def hear(self, iq: ComplexArray, levels: Levels, counter: int | None) -> dict[str, Sounding]:
        """One sounding for each transmitter that is present in `iq` (antenna, sample)."""
        due = self._cold[: self._cold_searches]
        wanted = [*self._locked, *due]
        loud = levels.power > LOUD * levels.power.min()
        heard = self._search(iq, levels.dc, loud.nonzero()[0], wanted)
        missing = [tx for tx in wanted if tx not in heard]
        heard |= self._search(iq, levels.dc, (~loud).nonzero()[0], missing)
        if heard and (len(heard) < len(wanted) or self._colliding(heard, iq.shape[1])):
            iq = self._separate(iq, levels.dc, heard, wanted)
        if self._one_clock and counter is not None:
            for tx in wanted:
                if tx not in heard and (sounding := self._scheduled(iq, levels.dc, tx, counter)):
                    heard[tx] = sounding

        self._locked = {tx: self._offset(sounding) for tx, sounding in heard.items()}
        lost = [tx for tx in wanted if tx not in heard]
        self._cold = self._cold[self._cold_searches :] + lost
        return heard

    def _search(
        self, iq: ComplexArray, dc: ComplexArray, blocks: IntArray, wanted: list[str]
    ) -> dict[str, Sounding]:
        if not wanted or not blocks.size:
            return {}
        spectra = BlockSpectra(iq, blocks, self._numerology)
        heard = {}
        for tx in wanted:
            sounding = None
            if (offset := self._locked.get(tx)) is not None:
                shifts = range(round(offset), round(offset) + 1)
                sounding = self._confirm(iq, dc, tx, spectra.search(tx, shifts), offset)
            if sounding := sounding or self._confirm(iq, dc, tx, spectra.search(tx, self._shifts)):
                heard[tx] = sounding
        return heard

    def _confirm(
        self,
        iq: ComplexArray,
        dc: ComplexArray,
        tx: str,
        candidates: list[Candidate],
        offset: float | None = None,
    ) -> Sounding | None:
        """The first burst that proves to be this transmitter's, at its best alignment.

        A strong burst leaks enough into a wrong alignment to pass now and then for a weak one.
        """
        best, numerology = None, self._numerology
        for score, start, guess in self._hypotheses(iq, dc, tx, candidates, offset):
            if best and abs(start - best.start) > numerology.burst:
                continue
            sounding = self._measure(iq, dc, tx, start, guess)
            promised = score / numerology.signal.subcarriers
            if sounding and sounding.signal_share > KEPT_PROMISE * promised:
                best = sounding if not best or sounding.snr_db > best.snr_db else best
                if best.snr_db > CERTAIN_DB:
                    break
        return best

    def _hypotheses(
        self,
        iq: ComplexArray,
        dc: ComplexArray,
        tx: str,
        candidates: list[Candidate],
        offset: float | None,
    ) -> Iterator[tuple[float, int, float | None]]:
        """Each candidate's score, with each start and carrier offset that it may stand for."""
        numerology, deconvolver = self._numerology, self._deconvolvers[tx]
        # A Zadoff-Chu pilot peaks as high at every shift.
        most = CANDIDATES * (len(self._shifts) if numerology.signal.pilot == "zadoff-chu" else 1)
        tried = set()
        for (score, sample, shift), symbols_back in product(candidates[:most], (1, 0, 2)):
            start = sample - symbols_back * numerology.symbol - numerology.prefix
            if (start, shift) in tried or not deconvolver.fits(iq, start):
                continue
            tried.add((start, shift))
            if offset is not None or self._one_clock:
                yield score, start, offset
            else:
                yield from ((score, *guess) for guess in deconvolver.guesses(iq, dc, start, shift))

    def _measure(
        self, iq: ComplexArray, dc: ComplexArray, tx: str, start: int, offset: float | None
    ) -> Sounding | None:
        if self._one_clock:
            return self._deconvolvers[tx].measure(iq, dc, start, None)
        sounding = self._deconvolvers[tx].measure(iq, dc, start, offset)
        # A wrong guess leaks between subcarriers: -38 dB for a 150th of the spacing.
        if sounding and offset is not None and abs(self._offset(sounding) - offset) > 1 / 150:
            return self._deconvolvers[tx].measure(iq, dc, start, self._offset(sounding))
        return sounding

    def _separate(
        self, iq: ComplexArray, dc: ComplexArray, heard: dict[str, Sounding], wanted: list[str]
    ) -> ComplexArray:
        """Subtract what was heard, strongest first, and listen again; return what is left.

        Adds to `heard`, and replaces soundings that a collision had spoilt.
        """
        rest, no_dc = iq - dc[:, None], np.zeros_like(dc)
        size = self._numerology.symbol
        taken: dict[str, list[Replica]] = {}
        for round_number in range(ROUNDS):
            colliding = self._colliding(heard, iq.shape[1])
            changed = np.zeros(iq.shape[1] // size, bool)
            for tx in sorted(heard, key=lambda tx: -heard[tx].power):
                if tx in taken and tx not in colliding:
                    continue
                for span, burst in taken.get(tx, ()):
                    rest[:, span] += burst
                if tx in colliding and taken:
                    old = heard[tx]
                    heard[tx] = self._measure(rest, no_dc, tx, old.start, self._offset(old)) or old
                pilot, period = pilot_of(tx, self._numerology), self._schedules[tx].period
                taken[tx] = replicas(rest, heard[tx], pilot, period, self._numerology)
                for span, burst in taken[tx]:
                    rest[:, span] -= burst
                    changed[span.start // size : span.stop // size + 1] = True
            missing = [tx for tx in wanted if tx not in heard]
            uncovered = self._search(rest, no_dc, changed.nonzero()[0], missing)
            heard |= uncovered
            if not uncovered and (round_number or not colliding):
                break
        return rest

    def _colliding(self, heard: dict[str, Sounding], samples: int) -> set[str]:
        """The transmitters whose measured burst overlaps any burst of another."""
        burst = self._numerology.burst
        starts = [
            (tx, start)
            for tx, sounding in heard.items()
            for start in burst_starts(sounding, self._schedules[tx].period, burst, samples)
        ]
        pairs = [
            (tx, other)
            for tx, sounding in heard.items()
            for other, start in starts
            if other != tx and abs(start - sounding.start) < burst
        ]
        return {tx for pair in pairs for tx in pair}

    def _scheduled(
        self, iq: ComplexArray, dc: ComplexArray, tx: str, counter: int
    ) -> Sounding | None:
        frame, start = self._schedules[tx].next_burst(counter)
        if not self._deconvolvers[tx].fits(iq, start):
            return None
        return self._deconvolvers[tx].measure_scheduled(iq, dc, start, frame)

    def _offset(self, sounding: Sounding) -> float:
        signal = self._numerology.signal
        return sounding.rate_error * signal.carrier_hz / signal.subcarrier_spacing_hz
