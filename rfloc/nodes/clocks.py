"""The time on which the APs' hosts agree, and how far each is from it.

Every message carries its sender's clock. The least delayed one of each second shows that host's
offset, and the median of those is the site's time. The CPU's own clock only breaks ties, so it
may be wrong, and all clocks may step together. A message that was sent while none came, as to a
CPU node that was frozen, has waited in a queue and shows nothing.
"""

from rfloc.base.units import NS_PER_S
from rfloc.pipeline.epochs import CLOCK_LIMIT_NS

ROUND_NS = NS_PER_S  # holds a heartbeat of every AP that runs
CATCH_UP_NS = 5 * NS_PER_S  # to read the queues of 100 APs. What is old after that has an old clock


class HostClocks:
    """`steady_ns` is a clock that never steps, and that started at this host's Unix time."""

    def __init__(self) -> None:
        self._site_lead_ns = 0
        self._leads_ns: dict[str, int] = {}  # of this round, over the steady clock
        self._offsets_ns: dict[str, int] = {}  # of the last round, from the site's time
        self._opened_ns = self._heard_ns = 0
        self._silence_ns = 0, 0  # the start and end of the last

    def observe(self, ap: str, sent_ns: int, steady_ns: int) -> None:
        if steady_ns - self._heard_ns >= ROUND_NS:  # we stalled, or all did: too few were heard
            self._note_silence(steady_ns)
            self._open_round(steady_ns)
        self._heard_ns = steady_ns
        if self.has_waited(ap, sent_ns):
            self._open_round(steady_ns)  # or the first AP to catch up would vote alone
            return
        if steady_ns - self._opened_ns >= ROUND_NS:
            self._vote()
            self._open_round(steady_ns)
        lead_ns = sent_ns - steady_ns
        self._leads_ns[ap] = max(lead_ns, self._leads_ns.get(ap, lead_ns))
        if (offset_ns := self._offsets_ns.get(ap, 0)) < 0:
            # A host may only have seemed behind. One prompt message clears it.
            self._offsets_ns[ap] = min(0, max(offset_ns, lead_ns - self._site_lead_ns))

    def has_waited(self, ap: str, stamp_ns: int) -> bool:
        """Whether a stamp in the message that was observed last is from a silence just ended."""
        start_ns, end_ns = self._silence_ns
        at_ns = stamp_ns - self._site_lead_ns - self._offsets_ns.get(ap, 0)
        return start_ns <= at_ns < end_ns and self._heard_ns < end_ns + CATCH_UP_NS

    def site_ns(self, steady_ns: int) -> int:
        return steady_ns + self._site_lead_ns

    def offset_s(self, ap: str) -> float | None:
        """How far that AP's host is ahead, once it has been heard for a round."""
        return self._offsets_ns[ap] / NS_PER_S if ap in self._offsets_ns else None

    def is_off(self, ap: str) -> bool:
        return abs(self._offsets_ns.get(ap, 0)) > CLOCK_LIMIT_NS

    def _note_silence(self, end_ns: int) -> None:
        if self._heard_ns:
            start_ns, last_end_ns = self._silence_ns
            caught_up = self._heard_ns >= last_end_ns + CATCH_UP_NS
            self._silence_ns = self._heard_ns - ROUND_NS if caught_up else start_ns, end_ns

    def _open_round(self, steady_ns: int) -> None:
        self._leads_ns = {}
        self._opened_ns = steady_ns

    def _vote(self) -> None:
        leads_ns = sorted(self._leads_ns.values())
        middle = leads_ns[(len(leads_ns) - 1) // 2], leads_ns[len(leads_ns) // 2]
        self._site_lead_ns = min(middle, key=abs)
        self._offsets_ns = {ap: lead - self._site_lead_ns for ap, lead in self._leads_ns.items()}
