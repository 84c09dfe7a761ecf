"""Notice nodes that read another site file than the CPU, or run another method."""

from rfloc.nodes.wire import Heartbeat
from rfloc.records.report import Trouble
from rfloc.site.digests import differing


def disagreement(heartbeat: Heartbeat, digests: dict[str, str], method: str) -> Trouble | None:
    """How a node differs from a CPU with these digests and this method."""
    if sections := differing(digests, heartbeat.site):
        return Trouble(
            f"its site file differs from the CPU's in: {', '.join(sections)}",
            "copy one site file to every host, and restart the nodes",
        )
    if heartbeat.method not in (None, method):
        return Trouble(
            f"it runs the method {heartbeat.method!a:.80} and the CPU {method!a}",
            "give every AP and the CPU the same --method",
        )
    return None
