"""Follow a site that is running."""

import logging
import math
import numbers
import time
from collections.abc import Generator

from rfloc.api.arguments import check_site
from rfloc.base.arguments import expect
from rfloc.base.errors import RflocError
from rfloc.nodes.client import Client
from rfloc.records.fix import Fix
from rfloc.site.schema import Site

POLL_S = 0.5
SILENT_S = 5.0  # the CPU node sends its status many times in this

log = logging.getLogger("rfloc")


def live_fixes(
    site: Site, ue: str | None = None, *, timeout_s: float | None = None
) -> Generator[Fix, None, None]:
    """The fixes that the site's CPU node publishes from now on. It may start later, or restart.

    Args:
        ue: Only this UE's fixes. On a site with keys, that takes its key and not the viewer's.
        timeout_s: Raise RflocError once no fix has come for so long. By default, wait for ever.
    """
    check_site(site)
    if ue is not None:
        expect("ue", ue, (str,), "give a UE's id, or None for all")
        site.ue(ue)
    if timeout_s is not None:
        expect("timeout_s", timeout_s, (numbers.Real,), "give seconds, or None to wait for ever")
        if not timeout_s > 0:
            raise RflocError(
                f"timeout_s is {timeout_s}; give more than 0, or None to wait for ever"
            )
    return _follow(site, ue, math.inf if timeout_s is None else float(timeout_s))


def _follow(site: Site, ue: str | None, timeout_s: float) -> Generator[Fix, None, None]:
    with Client(site, ue) as client:
        since_s, answered, warned, told_of_loss = time.monotonic(), False, False, False
        while True:
            messages = client.receive(min(POLL_S, timeout_s))
            if client.drops["overrun"] and not told_of_loss:
                log.warning("fixes come faster than they are read, so the oldest are dropped")
                told_of_loss = True
            fixes = [message for message in messages if isinstance(message, Fix)]
            yield from fixes
            answered = answered or bool(messages)
            if fixes:
                since_s, answered, warned = time.monotonic(), False, False
            elif (waited_s := time.monotonic() - since_s) >= timeout_s:
                raise RflocError(_silence(site, waited_s, answered))
            elif waited_s >= SILENT_S and not warned:
                log.warning(_silence(site, waited_s, answered))
                warned = True


def _silence(site: Site, waited_s: float, answered: bool) -> str:
    start = f"no fix from {site.network.address('fixes').endpoint} for {waited_s:.1f} s"
    if answered:
        return f"{start}, though the CPU node answers; `rfloc status` says why"
    keys = "" if site.network.keys is None else ", and that it has the same keys as this host"
    return f"{start}; check with `rfloc status` that the CPU node runs{keys}"
