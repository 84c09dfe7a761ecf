"""Tell a node that hangs from one that is only slow."""

from collections.abc import Mapping

from rfloc.nodes.processes import Process
from rfloc.nodes.pulse import Beat, Part

HUNG_S = 20.0  # a node's threads beat every second, and its drivers give up within a few
SLOW_S = 180.0  # for a start, a kernel, a busy disk, or a USRP that loads its FPGA over USB 2


class Watchdog:
    """One for each process. Each part has its patience, which a beat renews."""

    def __init__(self) -> None:
        self._looked_s = self._busy_s = 0.0
        self._spent: dict[tuple[Part, Beat], float] = {}  # as a share of the patience

    def hang(self, beats: Mapping[Part, Beat], process: Process, now_s: float) -> str | None:
        """How it hangs, if it does. `now_s` is the supervisor's own time."""
        passed_s, self._looked_s = now_s - self._looked_s, now_s
        busy_s, self._busy_s = process.busy_s - self._busy_s, process.busy_s
        if "R" in process.states:  # on an overloaded host, only the time that it was given counts
            passed_s = min(passed_s, busy_s)
        # Slow work may hold up the other threads, and whoever called the compiler waits for it.
        slow = {part for part, beat in beats.items() if beat.slow}
        judged = {"compiler"} & slow or slow or set(beats)
        stopped = "T" in process.states
        patience_s = SLOW_S if (slow or "D" in process.states) and not stopped else HUNG_S
        before, self._spent = self._spent, dict.fromkeys(beats.items(), 0.0)
        for part, beat in before.keys() & beats.items():
            self._spent[part, beat] = before[part, beat] + (part in judged) * passed_s / patience_s
        stuck = next((part for (part, _), share in self._spent.items() if share >= 1), None)
        return stuck and ("is frozen" if stopped else f"hangs in its {stuck}")
