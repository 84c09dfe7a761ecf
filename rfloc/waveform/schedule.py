"""When each transmitter sends. Nothing here depends on which other transmitters exist.

On one clock, transmitters take turns within a common period. Free-running ones cannot, so each
slot has a period of its own, and two bursts that collide now have drifted apart soon after.
Transmitters that share a slot keep their own pilots, and the AP separates them by those.
"""

import math
import re
from dataclasses import dataclass

from rfloc.base.errors import RflocError
from rfloc.site.schema import Beacon, Site, Transmitter
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.pilots import digest

MAX_SNAPSHOT_SAMPLES = 1 << 17
SHARED_CAPACITY = 4  # each slot lengthens the snapshot, which costs most with many antennas
FREE_CAPACITY = 8
BEACON_SLOTS = 2  # free-running beacons have periods apart from the UEs'
SYMBOLS_PER_UE = 6  # of a free-running period: at capacity, half of the air is in use
SHORTEST_CYCLE_S = 0.025  # outlasts the APs' capture jitter plus their hosts' clock error


@dataclass(frozen=True)
class Schedule:
    """Burst number n starts at sample `offset + n * period` of the transmitter's cycle."""

    period: int
    offset: int = 0

    @property
    def cycle(self) -> int:
        return FRAMES * self.period

    def start(self, frame: int) -> int:
        return self.offset + frame * self.period

    def next_burst(self, counter: int) -> tuple[int, int]:
        """On a shared clock: the next burst's frame number, and the samples until it is sent."""
        bursts, wait = divmod(self.offset - counter, self.period)
        return -bursts % FRAMES, wait


def capacity(site: Site) -> int:
    """How many UEs get a slot to themselves."""
    default = SHARED_CAPACITY if site.clock.mode == "shared" else FREE_CAPACITY
    return site.signal.capacity or default


def schedule_of(site: Site, tx: Transmitter) -> Schedule:
    numerology, slots = Numerology(site.signal), capacity(site)
    number = _slot_number(tx)
    if site.clock.mode == "shared":
        slot = (-1 - number if isinstance(tx, Beacon) else number) % slots
        return Schedule(slots * _turn(numerology), slot * _turn(numerology))
    slot = number % BEACON_SLOTS if isinstance(tx, Beacon) else BEACON_SLOTS + number % slots
    return Schedule(_free_period(numerology, slots, slot))


def snapshot_samples(site: Site) -> int:
    """How many contiguous samples hold a whole burst of every transmitter, wherever they start."""
    numerology, slots = Numerology(site.signal), capacity(site)
    if site.clock.mode == "shared":
        longest = slots * _turn(numerology)
    else:
        longest = _free_period(numerology, slots, BEACON_SLOTS + slots - 1)
    symbols = math.ceil((longest + numerology.burst) / numerology.symbol + 0.75)
    if symbols * numerology.symbol > MAX_SNAPSHOT_SAMPLES:
        raise RflocError(
            f"signal: a snapshot would need {symbols * numerology.symbol} samples, over the limit "
            f"of {MAX_SNAPSHOT_SAMPLES}; lower capacity (now {slots}) or sample_rate_hz"
        )
    return symbols * numerology.symbol


def _slot_number(tx: Transmitter) -> int:
    """From the site file, or the number that ends the id, or else a hash of the id."""
    if tx.slot is not None:
        return tx.slot
    if digits := re.search(r"[0-9]+$", tx.id):
        return int(digits[0])
    return int.from_bytes(digest(f"slot/{tx.id}", 4))


def _turn(numerology: Numerology) -> int:
    """A burst, and room for its flight and echoes."""
    return numerology.burst + 2 * numerology.prefix


def _free_period(numerology: Numerology, slots: int, slot: int) -> int:
    shortest = math.ceil(SHORTEST_CYCLE_S * numerology.signal.subcarrier_spacing_hz / FRAMES)
    symbols = max(SYMBOLS_PER_UE * slots, shortest)
    return symbols * numerology.symbol + slot * (numerology.symbol + 2 * numerology.prefix)
