"""Decide which of a search's candidates is a transmitter's burst, and which burst is its best."""

import math
from collections.abc import Iterator
from itertools import product

from rfloc.receiver.acquisition import Candidate, carrier_shifts
from rfloc.receiver.cancellation import Canceller
from rfloc.receiver.deconvolution import Deconvolver
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.site.schema import Site, Transmitter
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.schedule import schedule_of

CANDIDATES = 6  # measured per search, at most
CERTAIN_SHARE = 0.25  # no wrong alignment or carrier offset gives so clean a burst
# Of a transmitter's last power. A spoilt burst that has so much is under interference: a wrong
# alignment, or a mirrored pilot, keeps far less of it.
AS_STRONG = 0.4
# In one symbol. Its tones are then 12 dB better, and as good as the radios' filters leave them.
CLEAN_SNR = 40.0
# A burst is measured again if a badly guessed carrier offset leaked this share of its noise.
LEAK_SHARE = 0.1


class Confirmer:
    """For one transmitter. A carrier `offset` is in subcarriers, or None while it is unknown."""

    def __init__(self, site: Site, tx: Transmitter, numerology: Numerology) -> None:
        self._tx, self._numerology, self._schedule = tx.id, numerology, schedule_of(site, tx)
        self._deconvolver = Deconvolver(tx.id, numerology)
        self._one_clock = site.clock.mode == "shared"
        self._shifts = 1 if self._one_clock else len(carrier_shifts(numerology))

    def confirm(
        self,
        canceller: Canceller,
        candidates: list[Candidate],
        offset: float | None,
        last_power: float = math.inf,
    ) -> ChannelEstimate | None:
        """The first burst that proves to be this transmitter's, at its best alignment.

        A strong burst leaks enough into a wrong alignment to pass now and then for a weak one.
        But not for one as strong as the transmitter's last.
        """
        best, numerology = None, self._numerology
        for start, guess in self._hypotheses(canceller, candidates, offset):
            if best and abs(start - best.start) > numerology.burst:
                continue
            if estimate := self.measure(canceller, start, guess):
                best = estimate if not best or estimate.snr > best.snr else best
                if best.signal_share > CERTAIN_SHARE or best.power > AS_STRONG * last_power:
                    break
        return best

    def _hypotheses(
        self, canceller: Canceller, candidates: list[Candidate], offset: float | None
    ) -> Iterator[tuple[int, float | None]]:
        """Each start and carrier offset that a candidate may stand for."""
        numerology, deconvolver = self._numerology, self._deconvolver
        # A Zadoff-Chu pilot peaks as high at every shift, each time at another delay.
        chirp = numerology.signal.pilot == "zadoff-chu"
        most = CANDIDATES * (self._shifts if chirp else 1)
        tried = set()
        for (_, sample, shift), symbols_back in product(candidates[:most], (1, 0, 2)):
            start = sample - symbols_back * numerology.symbol - numerology.prefix
            if (start, shift) in tried or not deconvolver.fits(canceller.iq, start):
                continue
            tried.add((start, shift))
            canceller.uncover(self._tx, start)
            if chirp and offset is not None:
                # Its peak may be the next shift's, or a side lobe of a part of the pilot.
                start = deconvolver.retimed(canceller.iq, canceller.dc, start, offset)
                if deconvolver.fits(canceller.iq, start):
                    canceller.uncover(self._tx, start)
                    yield start, offset
            elif offset is not None or self._one_clock:
                yield start, offset
            else:
                yield from deconvolver.guesses(canceller.iq, canceller.dc, start, shift)

    def measure(
        self, canceller: Canceller, start: int, offset: float | None
    ) -> ChannelEstimate | None:
        """The burst at `start`, if it is this transmitter's."""
        measure = self._deconvolver.measure
        estimate = measure(canceller.iq, canceller.dc, start, None if self._one_clock else offset)
        if estimate and offset is not None:
            leak = (math.pi * (self.offset(estimate) - offset)) ** 2 / 3  # between subcarriers
            if leak * estimate.snr > LEAK_SHARE:
                return measure(canceller.iq, canceller.dc, start, self.offset(estimate))
        return estimate

    def refine(self, canceller: Canceller) -> None:
        """Measure a transmitter's other bursts too, and keep the cleanest.

        If other transmitters spoil them all, measure the first again with those subtracted.
        """
        first, fits = canceller.heard[self._tx], self._deconvolver.fits
        whole = [start for start in canceller.starts[self._tx] if fits(canceller.iq, start)]
        free = [start for start in whole if not canceller.overlapping(self._tx, start)]
        again = [start for start in free if start != first.start]
        if not free and first.snr < CLEAN_SNR:
            again = [first.start]
        bursts = {first.start: first}
        for start in again:
            canceller.uncover(self._tx, start)
            estimate = self.measure(canceller, start, self.offset(first))
            frame = (first.frame + (start - first.start) // self._schedule.period) % FRAMES
            if estimate and estimate.frame == frame:
                bursts[start] = estimate
        canceller.heard[self._tx] = max(bursts.values(), key=lambda estimate: estimate.snr)

    def scheduled(self, canceller: Canceller, counter: int) -> None:
        """On a shared clock: add the burst that is due, if it is there."""
        frame, start = self._schedule.next_burst(counter)
        deconvolver = self._deconvolver
        if deconvolver.fits(canceller.iq, start):
            canceller.uncover(self._tx, start)
            if estimate := deconvolver.measure_scheduled(canceller.iq, canceller.dc, start, frame):
                canceller.add(self._tx, estimate)

    def offset(self, estimate: ChannelEstimate) -> float:
        """The carrier offset in subcarriers."""
        signal = self._numerology.signal
        return estimate.rate_error * signal.carrier_hz / signal.subcarrier_spacing_hz
