"""Notice a mirrored spectrum, as from a driver or a file that has I and Q swapped.

A mirrored pilot resembles the true one just enough to pass, now and then, for a weak burst at a
wrong time. The mirror image of the samples then holds a cleaner one.
"""

import math
from collections.abc import Mapping
from itertools import cycle, islice

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.receiver.cancellation import blocks_under
from rfloc.receiver.confirmation import AS_STRONG, CERTAIN_SHARE
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.levels import Levels
from rfloc.receiver.search import LOUD, BurstSearch
from rfloc.waveform.numerology import Numerology

EVERY = 16  # snapshots between two searches for the mirror images of missing transmitters


class MirrorWatch:
    """For one AP's snapshots, in time order."""

    def __init__(self, search: BurstSearch, numerology: Numerology) -> None:
        self._search, self._numerology = search, numerology
        self._turns = cycle(search.periods)
        self._known: tuple[str, ...] = ()
        self._wait, self._clear_powers = 0, dict[str, float]()

    def mirrored(
        self, iq: ComplexArray, levels: Levels, heard: Mapping[str, ChannelEstimate]
    ) -> tuple[str, ...]:
        """The transmitters whose bursts are mirrored in this snapshot."""
        weak = {tx: each for tx, each in heard.items() if each.signal_share < CERTAIN_SHARE}
        periods = self._search.periods
        self._wait -= 1
        self._clear_powers |= {tx: each.power for tx, each in heard.items() if tx not in weak}
        if len(heard) - len(weak) == len(periods):
            self._known, self._wait = (), EVERY
            return ()
        if self._known or self._wait <= 0:
            self._wait, self._clear_powers = EVERY, {}
            missing = (tx for tx in islice(self._turns, len(periods)) if tx not in heard)
            due = dict.fromkeys([*self._known, *weak, *islice(missing, self._search.most_cold)])
            suspects = [tx for tx in due if tx in weak or tx not in heard]
            blocks = np.ones(levels.power.size, bool)
        else:  # only a loud burst can pass for its mirror image
            suspects = [
                tx
                for tx, each in weak.items()
                if each.power < AS_STRONG * self._clear_powers.get(tx, math.inf)
            ]
            if not suspects:
                return ()
            blocks = np.zeros(levels.power.size, bool)
            for tx in suspects:
                blocks[blocks_under(weak[tx].start, self._numerology)] = True
            blocks &= levels.power > LOUD * levels.power.min()
        if not (suspects and blocks.any()):
            self._known = ()
            return ()
        images = self._search.look_for(iq.conj(), levels.dc.conj(), blocks, suspects)
        self._known = tuple(
            tx
            for tx, image in images.items()
            if tx not in weak or image.signal_share > weak[tx].signal_share
        )
        return self._known
