"""A status as tables for a terminal: what the page tells, without the map."""

import math
from collections.abc import Iterator, Sequence

from rich.console import Console, Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from rfloc.base.text import counted
from rfloc.dashboard.floor import simulated_nodes
from rfloc.records.fix import ELLIPSE_95, Fix
from rfloc.records.status import ApStatus, SiteStatus, UeStatus
from rfloc.site.schema import Site

RESPONSE_DEPTH_DB = 40
STEPS_PER_BAR = 2  # a bar is one tap wide
_COLOURS = {"ok": "green", "degraded": "yellow", "down": "red"}
_TIME_UNITS = (("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))


def status_view(site: Site, status: SiteStatus, console: Console) -> RenderableType:
    bars = "_.:-=+*#" if console.options.ascii_only else "▁▂▃▄▅▆▇█"
    aps, ues = _ap_table(status.aps, bars), _ue_table(status.ues)
    notes = list(troubles(status))
    return Group(headline(site, status), "", aps, "", ues, *([""] if notes else []), *notes)


def headline(site: Site, status: SiteStatus) -> Text:
    healthy = sum(ap.state == "ok" for ap in status.aps)
    facts = [f"{healthy} of {len(status.aps)} APs ok", f"{status.fixes} fixes"]
    if drops := counted(status.drops):
        facts.append(f"dropped: {drops}")
    if simulated := len(simulated_nodes(site)):
        share = "all" if simulated == len(site.nodes) else f"{simulated} of {len(site.nodes)}"
        facts.append(f"{share} radios simulated")
    return plain("; ".join(facts), "bold")


def troubles(status: SiteStatus) -> Iterator[Text]:
    """A line for each trouble, with the nodes that have it. Dead APs lead."""
    # A CPU node of the first release lists none, and has them only in its APs and UEs.
    listed = [(t.node, f"{t.cause}; {t.remedy}") for t in status.troubles] or [
        *((ap.id, f"{ap.trouble.cause}; {ap.trouble.remedy}") for ap in status.aps if ap.trouble),
        *((ue.id, f"no fix: {ue.reason}") for ue in status.ues if ue.reason),
    ]
    sharing: dict[str, list[str]] = {}
    down = {ap.id for ap in status.aps if ap.state == "down"}
    for node, text in sorted(listed, key=lambda each: each[0] not in down):
        sharing.setdefault(text, []).append(node)
    for text, nodes in sharing.items():
        colour = _COLOURS["degraded" if down.isdisjoint(nodes) else "down"]
        yield plain(f"{', '.join(nodes)}: {text}", colour)


def major_axis_m(fix: Fix) -> float:
    """Half the length of the ellipse that holds 95% of errors."""
    (xx, xy), (_, yy) = fix.covariance_m2
    return math.sqrt(ELLIPSE_95 * max((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0))


def plain(text: str, style: str = "") -> Text:
    """Text from the network, with neither markup nor control characters to steer a terminal."""
    return Text("".join(c if c.isprintable() else "?" for c in text), style)


def figure_table(name: str, *figures: str) -> Table:
    columns = [Column(heading, justify="right", no_wrap=True) for heading in figures]
    return Table(Column(name, overflow="fold"), *columns, box=None, pad_edge=False)


def _ap_table(aps: Sequence[ApStatus], bars: str) -> Table:
    table = figure_table("AP", "state", "Hz", "dBFS", "SNR dB", "clock", "drops")
    table.add_column("impulse response", overflow="crop")
    for ap in aps:
        table.add_row(
            plain(ap.id),
            Text(ap.state, _COLOURS[ap.state]),
            *(_decimal(value, 1) for value in (ap.rate_hz, ap.level_dbfs, ap.snr_db)),
            _offset(ap.clock_offset_s),
            str(ap.drops),
            _sparkline(ap.profile_db, bars),
        )
    return table


def _ue_table(ues: Sequence[UeStatus]) -> Table:
    table = figure_table("UE", "x m", "y m", "z m", "95% m", "m/s", "Hz", "APs")
    table.add_column("notes", overflow="fold")
    for ue in ues:
        fix = None if ue.reason else ue.fix
        metres = (fix.x_m, fix.y_m, fix.z_m, major_axis_m(fix)) if fix else (None,) * 4
        velocity = fix.velocity_m_per_s if fix else None
        table.add_row(
            plain(ue.id),
            *(_decimal(value, 2) for value in metres),
            _decimal(math.hypot(*velocity) if velocity else None, 1),
            _decimal(ue.rate_hz, 1),
            _decimal(len(fix.aps) if fix else None, 0),
            plain(", ".join(fix.notes) if fix else "no fix"),
        )
    return table


def _decimal(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _offset(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    unit, size = next((pair for pair in _TIME_UNITS if abs(seconds) >= pair[1]), _TIME_UNITS[-1])
    return f"{seconds / size:+.1f} {unit}"


def _sparkline(profile_db: Sequence[int], bars: str) -> str:
    starts = range(0, len(profile_db), STEPS_PER_BAR)
    depths = (
        min(profile_db[start : start + STEPS_PER_BAR]) / RESPONSE_DEPTH_DB for start in starts
    )
    return "".join(bars[round((len(bars) - 1) * (1 - min(max(d, 0), 1)))] for d in depths)
