"""Tell a trouble that lasts from one that passes, and a cause from its effects.

A jammed snapshot, or a person who walks past a beacon, is no fault of the site. So each trouble has
a level, which rises in the epochs that have it and falls in the others. The trouble shows when the
level reaches the top, and clears when it is back at zero: it cannot flicker. Troubles with one
remedy share a level, as when Wi-Fi hides now a UE and now a beacon.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from rfloc.health.troubles import LEFT_OUT
from rfloc.records.report import Trouble
from rfloc.records.status import BEACON_CHANGED, NO_BEACON, NOT_HEARING, PREDICTING

LEAST_EPOCHS = 3  # on a slow site, one epoch outlasts any patience

_FIGURE = re.compile(r"(?<![\w.])[+-]?\d+(\.\d+)?(e[+-]?\d+)?")


class Patience(NamedTuple):
    """How long a trouble must last to show, and how long it must be gone to clear."""

    show_s: float
    clear_s: float


BRIEF = Patience(1.0, 8.0)  # so it also shows if it strikes over one epoch in nine, as Wi-Fi may
# What people cause by moving about counts only if it is there most of the time.
PASSING = {
    NO_BEACON: Patience(3.0, 2.0),
    BEACON_CHANGED: Patience(10.0, 5.0),
    NOT_HEARING: Patience(10.0, 5.0),
    LEFT_OUT: Patience(10.0, 5.0),
    PREDICTING: Patience(3.0, 3.0),
}


def kind_of(cause: str) -> str:
    """The cause with N for each figure: causes that differ only in those are of one kind."""
    return _FIGURE.sub("N", cause)


@dataclass
class _Level:
    trouble: Trouble
    fall: float
    height: float = 0.0
    epochs: int = 0
    worded_at: int = 0  # the last of those whose cause was of the kind shown
    shown: bool = False


class Symptoms:
    """One node's troubles, epoch by epoch."""

    def __init__(self, epoch_rate_hz: float) -> None:
        self._rate_hz = epoch_rate_hz
        self._levels: dict[str, _Level] = {}
        self._epochs = 0

    @property
    def lasting(self) -> list[Trouble]:
        return [level.trouble for level in self._levels.values() if level.shown]

    def observe(self, trouble: Trouble | None, patience: Patience = BRIEF) -> None:
        """Take in one epoch. A trouble in `PASSING` has its own patience."""
        self._epochs += 1
        kind = kind_of(trouble.remedy) if trouble else None
        for other, level in list(self._levels.items()):
            if other != kind:
                level.height -= level.fall
                if level.height < level.fall / 2:
                    del self._levels[other]
        if trouble and kind is not None:
            self._raise(kind, trouble, PASSING.get(trouble, patience))

    def _raise(self, kind: str, trouble: Trouble, patience: Patience) -> None:
        top = max(round(patience.show_s * self._rate_hz), LEAST_EPOCHS)
        fall = patience.show_s / patience.clear_s
        level = self._levels.setdefault(kind, _Level(trouble, fall))
        level.height = min(level.height + 1, top)
        level.epochs += 1
        if kind_of(trouble.cause) == kind_of(level.trouble.cause):
            level.worded_at = level.epochs
        # Words that changed in every epoch could not be read.
        if level.epochs % top == 0 and not 0 < level.epochs - level.worded_at < 2 * top:
            level.trouble, level.worded_at = trouble, level.epochs
        from_the_start = patience is BRIEF and level.epochs == self._epochs >= LEAST_EPOCHS
        level.shown |= level.height >= top or from_the_start


class ApSymptoms:
    """What an AP says of its own signal, and what the CPU concludes about it.

    The first explains the second: under interference or with a mirrored spectrum, an AP also
    misses its beacon and mistimes its bursts. The user is sent to mend only the cause.
    """

    def __init__(self, epoch_rate_hz: float) -> None:
        self._own, self._concluded = Symptoms(epoch_rate_hz), Symptoms(epoch_rate_hz)

    @property
    def impaired(self) -> bool:
        """Whether its own signal has a lasting trouble."""
        return bool(self._own.lasting)

    @property
    def lasting(self) -> list[Trouble]:
        return self._own.lasting or self._concluded.lasting

    def observe(self, own: Trouble | None, concluded: Trouble | None) -> None:
        self._own.observe(own)
        self._concluded.observe(None if own else concluded)
