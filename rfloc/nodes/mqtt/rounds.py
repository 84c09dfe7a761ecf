"""What the CPU node and its publisher say to each other, as lines of JSON."""

from msgspec import Struct

from rfloc.records.fix import Fix
from rfloc.records.report import Trouble
from rfloc.records.status import NodeTrouble

PATIENCE_S = 5.0  # for the broker to answer, before its connection is given up


class Round(Struct, frozen=True):
    """The fixes since the last round, and the site's troubles at `time_s`."""

    time_s: float
    troubles: tuple[NodeTrouble, ...] = ()
    fixes: tuple[Fix, ...] = ()


class Answer(Struct, frozen=True):
    """How many of a round's fixes the broker did not confirm, and why there is no connection."""

    dropped: int = 0
    trouble: Trouble | None = None
