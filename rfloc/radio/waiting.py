"""When a radio without hardware takes its snapshot."""

import time

from rfloc.base.units import NS_PER_S

# Within this, a busy host still gets the moment it asked for, so its APs stay in step.
LATEST_NS = NS_PER_S


def wait_for(at_ns: int) -> int:
    """Sleep until a Unix time and return it, or return the present if that time is long past."""
    now_ns = time.time_ns()
    time.sleep(max(at_ns - now_ns, 0) / NS_PER_S)  # once: the host's clock may step back meanwhile
    return at_ns if now_ns - at_ns < LATEST_NS else now_ns
