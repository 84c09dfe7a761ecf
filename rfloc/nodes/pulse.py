"""How each of a node's threads shows `rfloc up` that it gets on.

They write to memory that the supervisor shares, so this needs no thread, lock or CPU node. In a
node that was started by itself, it does nothing.
"""

import itertools
import mmap
from typing import ClassVar, Literal, NamedTuple, TypeAlias, get_args

Part: TypeAlias = Literal["main thread", "processing thread", "heartbeat thread", "compiler"]
PARTS: tuple[Part, ...] = get_args(Part)

_numbers = itertools.count(2)


class Beat(NamedTuple):
    """`slow`: the part has begun work that may take minutes."""

    number: int
    slow: bool


class Pulse:
    """Make it before the fork, and `adopt` it in the child. A node's start is slow work."""

    own: ClassVar["Pulse | None"] = None

    def __init__(self) -> None:
        # One word for each part, so that it is never read half written.
        self._words = memoryview(mmap.mmap(-1, 8 * len(PARTS))).cast("q")
        self.write("main thread", Beat(1, slow=True))

    def adopt(self) -> None:
        Pulse.own = self

    def write(self, part: Part, beat: Beat | None) -> None:
        self._words[PARTS.index(part)] = 2 * beat.number + beat.slow if beat else 0

    def read(self) -> dict[Part, Beat]:
        """The last beat of each part that is at work."""
        words = zip(PARTS, self._words.tolist(), strict=True)
        return {part: Beat(word // 2, bool(word % 2)) for part, word in words if word}


def beat(part: Part, slow: bool = False) -> None:
    """Call it every second or so, and with `slow` before work that may take minutes."""
    if Pulse.own:
        Pulse.own.write(part, Beat(next(_numbers), slow))


def rest(part: Part) -> None:
    """No further beat is due."""
    if Pulse.own:
        Pulse.own.write(part, None)
