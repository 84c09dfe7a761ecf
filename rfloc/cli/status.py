"""`rfloc status`."""

import time

from rfloc.base.errors import RflocError
from rfloc.cli.options import SiteFile

PATIENCE_S = 5.0  # the CPU node sends its status at least once a second


def status(site_file: SiteFile) -> None:
    """Show the state of every AP and UE, as the running CPU node sees it."""
    from rich.console import Console

    from rfloc.dashboard.terminal import status_view
    from rfloc.nodes.client import Client
    from rfloc.records.status import SiteStatus
    from rfloc.site.load import load_site

    site = load_site(site_file)
    with Client(site) as client:
        deadline_s = time.monotonic() + PATIENCE_S
        while (left_s := deadline_s - time.monotonic()) > 0:
            if found := [m for m in client.receive(left_s) if isinstance(m, SiteStatus)]:
                console = Console()
                console.print(status_view(site, found[-1], console))
                return
    keys = ", and that both hosts have the same keys" if site.network.keys else ""
    raise RflocError(
        f"no CPU node answers at {site.network.fixes}; start `rfloc up {site_file}`, "
        f"or check network.fixes and the way to that host{keys}"
    )
