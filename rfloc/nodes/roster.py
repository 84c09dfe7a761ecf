"""Which process stands for each node, when a node restarts or is started twice."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from rfloc.nodes.control import Verdict
from rfloc.nodes.wire import Heartbeat, Peer
from rfloc.records.report import Trouble

GONE_S = 1.5  # three heartbeats: so long a silence ends a run whose host gave no sign
OVERLAP_S = 0.25  # what a dead process sent last has arrived by then
MOST_RIVALS = 8  # of one node; this bounds our memory
DEATHS = 3  # within DYING_S, to count as dying again and again
DYING_S = 120.0
SHOWN_S = 5.0  # a fault that is over at once stays in the status for so long

TWINS = Trouble(
    "two processes run under its id, and only the first is used",
    "end the second and whatever restarts it, or give it an id of its own",
)
DYING = Trouble("it keeps dying and being restarted", "read its log, and check its host's memory")


@dataclass
class Run:
    """One process of a node. `had_line` is never set for a node of release 0.1."""

    peer: Peer
    first_s: float
    heard_s: float
    had_line: bool = False
    sequence: int | None = None
    heartbeat: Heartbeat | None = None
    is_calibrated: bool | None = None  # its last batch

    @property
    def has_ended(self) -> bool:
        return self.heartbeat is not None and self.heartbeat.ending


@dataclass
class _Seat:
    holder: Run
    rivals: dict[Peer, Run] = field(default_factory=dict)
    deaths_s: deque[float] = field(default_factory=lambda: deque(maxlen=DEATHS))
    twins_s: float = -math.inf


class Roster:
    """The first process of a node holds its id until it ends. Times are a steady clock's."""

    def __init__(self, has_line: Callable[[Peer], bool]) -> None:
        self._has_line = has_line
        self._seats: dict[str, _Seat] = {}
        self._waiting: set[Peer] = set()

    def hear(self, peer: Peer, now_s: float) -> Verdict:
        """Note that a process has spoken, or opened its line, and say whether it is the node."""
        seat = self._seats.get(peer.node)
        if seat is None:
            seat = self._seats[peer.node] = _Seat(Run(peer, now_s, now_s))
        run = seat.holder if seat.holder.peer == peer else self._rival(seat, peer, now_s)
        run.heard_s = now_s
        run.had_line = run.had_line or self._has_line(peer)
        return "run" if run is seat.holder else self._judge(seat, run, now_s)

    def decide(self, now_s: float) -> list[tuple[Peer, Verdict]]:
        """The processes that were told to wait, and need not any longer."""
        waiting, self._waiting = self._waiting, set()
        verdicts = [(peer, self.hear(peer, now_s)) for peer in waiting if self._has_line(peer)]
        return [(peer, verdict) for peer, verdict in verdicts if verdict != "wait"]

    def holder(self, node: str) -> Run:
        return self._seats[node].holder

    def running(self, now_s: float) -> dict[str, Heartbeat]:
        """The last heartbeat of each node that still runs."""
        runs = (seat.holder for seat in self._seats.values())
        return {r.peer.node: r.heartbeat for r in runs if r.heartbeat and self._lives(r, now_s)}

    def connected(self) -> dict[str, int | None]:
        """The pid of each node whose connection is open, as it stays for one that is frozen."""
        runs = (seat.holder for seat in self._seats.values() if self._has_line(seat.holder.peer))
        return {r.peer.node: r.heartbeat.pid for r in runs if r.heartbeat and not r.has_ended}

    def trouble(self, node: str, now_s: float) -> Trouble | None:
        seat = self._seats[node]
        if now_s - seat.twins_s < SHOWN_S:
            return TWINS
        deaths_s = seat.deaths_s
        dying = len(deaths_s) == DEATHS and deaths_s[-1] - deaths_s[0] < DYING_S
        return DYING if dying and now_s - deaths_s[-1] < SHOWN_S else None

    def _rival(self, seat: _Seat, peer: Peer, now_s: float) -> Run:
        if peer not in seat.rivals:
            living = [run for run in seat.rivals.values() if self._lives(run, now_s)]
            seat.rivals = {run.peer: run for run in living[-MOST_RIVALS:]}
            seat.rivals[peer] = Run(peer, now_s, now_s)
        return seat.rivals[peer]

    def _judge(self, seat: _Seat, rival: Run, now_s: float) -> Verdict:
        holder = seat.holder
        if not self._lives(holder, now_s):
            if not holder.has_ended:
                seat.deaths_s.append(now_s)
            seat.holder = seat.rivals.pop(rival.peer)
            return "run"
        if min(holder.heard_s, rival.heard_s) > rival.first_s + OVERLAP_S:
            seat.twins_s = now_s
            return "end"
        self._waiting.add(rival.peer)
        return "wait"

    def _lives(self, run: Run, now_s: float) -> bool:
        hung_up = run.had_line and not self._has_line(run.peer)
        return not (run.has_ended or hung_up or now_s - run.heard_s > GONE_S)
