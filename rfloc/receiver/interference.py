"""Tell a transmitter that interference has hidden from one that is off."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rfloc.base.units import NS_PER_S, ComplexArray, FloatArray
from rfloc.receiver.acquisition import block_spectra
from rfloc.receiver.cancellation import blocks_under, burst_starts
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.levels import Levels
from rfloc.receiver.spectra import band_plan
from rfloc.waveform.numerology import Numerology

FOREIGN = 3.0  # times the noise floor: a block this loud, with no burst of ours, holds interference
# The floor follows a quieter band at once, and a louder one by this factor a second: so a jammer
# that is white and never pauses counts as noise after half a minute or so.
FLOOR_RISE = 1.2
# A burst is sure to be heard if its shares of each subcarrier's power add up to this much, which
# leaves room for fading.
AUDIBLE = 80.0
UNLIKELY = 0.01  # the chance of so many misses in a row, below which a transmitter counts as off
BLANKET = 0.5  # of a snapshot. Interference that covers more may hide even a newcomer.


class Jamming(NamedTuple):
    """Whether interference may have hidden a transmitter, and which ones that were just heard."""

    jammed: bool = False
    lost: tuple[str, ...] = ()


class InterferenceWatch:
    """For one AP's snapshots, in time order."""

    def __init__(self, periods: Mapping[str, int], numerology: Numerology) -> None:
        self._periods, self._numerology = periods, numerology
        self._plan = band_plan(numerology.symbol, numerology.signal.subcarriers)
        self._floor, self._time_ns, self._blanket = np.inf, 0, False
        # Each recent transmitter's power, and the chance that it was hidden every time since.
        self._recent: dict[str, tuple[float, float]] = {}

    def judge(
        self, iq: ComplexArray, levels: Levels, heard: Mapping[str, ChannelEstimate], time_ns: int
    ) -> Jamming:
        step_s, self._time_ns = min(abs(time_ns - self._time_ns) / NS_PER_S, 1.0), time_ns
        self._floor = max(min(self._floor * FLOOR_RISE**step_s, levels.quietest), 1e-20)
        missing = {tx: known for tx, known in self._recent.items() if tx not in heard}
        self._recent = {tx: (estimate.power, 1.0) for tx, estimate in heard.items()}
        if len(heard) == len(self._periods):
            self._blanket = False
            return Jamming()
        if heard and not missing and not levels.is_measured:  # no newcomer was searched for
            return Jamming(self._blanket)
        foreign = self._foreign(iq, levels, heard)
        for tx, (power, chance) in missing.items():
            if (chance := chance * self._covered(foreign, power, levels)) > UNLIKELY:
                self._recent[tx] = power, chance
        lost = tuple(tx for tx in missing if tx in self._recent)
        faint = FOREIGN * self._floor  # the least that stands out
        self._blanket = self._covered(foreign, faint, levels) > BLANKET
        return Jamming(bool(lost) or self._blanket, lost)

    def _foreign(
        self, iq: ComplexArray, levels: Levels, heard: Mapping[str, ChannelEstimate]
    ) -> FloatArray:
        """The power (block, band) within our bandwidth, of the blocks that hold interference."""
        numerology, unexplained = self._numerology, np.ones(levels.power.size, bool)
        for tx, estimate in heard.items():
            for start in burst_starts(estimate.start, self._periods[tx], numerology, iq.shape[1]):
                unexplained[blocks_under(start, numerology)] = False
        # Even the quietest block may be jammed, but for some band that shows the floor.
        quietest = np.array([levels.power.argmin()])
        typical = block_spectra(iq, levels.dc, quietest, numerology)[1].typical
        self._floor = max(min(self._floor, float(typical[0])), 1e-20)
        blocks = (unexplained & (levels.power > FOREIGN * self._floor)).nonzero()[0]
        return block_spectra(iq, levels.dc, blocks, numerology)[1].power[:, self._plan.ours]

    def _covered(self, foreign: FloatArray, power: float, levels: Levels) -> float:
        """The share of the snapshot in which a burst of this power may go unheard."""
        subcarriers = self._numerology.signal.subcarriers
        shares = (power / (power + foreign)).mean(axis=1)
        covered = np.count_nonzero(shares < min(AUDIBLE / subcarriers, 0.5))
        return float(covered / levels.power.size)
