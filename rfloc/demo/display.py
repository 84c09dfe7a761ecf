"""Show the demo's fixes beside the truth: a table in place on a terminal, else a line a second."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from rich.console import Console, Group, RenderableType
from rich.live import Live

from rfloc.base.units import NS_PER_S
from rfloc.dashboard.terminal import figure_table, headline, major_axis_m, troubles
from rfloc.records.fix import LOCKED, Fix
from rfloc.records.status import SiteStatus
from rfloc.simulation.live import LiveAir
from rfloc.site.schema import Site

Show: TypeAlias = Callable[[SiteStatus, float], None]  # with the seconds that are left


@contextmanager
def display(site: Site, air: LiveAir) -> Iterator[Show]:
    console = Console(highlight=False)
    if not console.is_interactive:
        yield _Lines(air).show
        return
    with Live(console=console, auto_refresh=False) as live:
        yield lambda status, left_s: live.update(_table(site, air, status, left_s), refresh=True)


class _Lines:
    def __init__(self, air: LiveAir) -> None:
        self._air, self._printed_s = air, -1
        self._told: set[str] = set()

    def show(self, status: SiteStatus, left_s: float) -> None:
        if math.ceil(left_s) == self._printed_s:
            return
        self._printed_s = math.ceil(left_s)
        columns = [
            f"{ue.id} at ({ue.fix.x_m:5.2f}, {ue.fix.y_m:5.2f}) m, "
            f"error {_error_m(self._air, ue.fix):.2f} m{', locked' * (LOCKED in ue.fix.notes)}"
            for ue in status.ues
            if ue.fix and not ue.reason
        ]
        print(f"{self._printed_s:3} s left", *columns, sep="   ", flush=True)
        for line in troubles(status):
            if (trouble := line.plain.partition(": ")[2]) not in self._told:
                self._told.add(trouble)  # once, whichever nodes have it later
                print(f"  {line.plain}", flush=True)


def _table(site: Site, air: LiveAir, status: SiteStatus, left_s: float) -> RenderableType:
    table = figure_table("UE", "x m", "y m", "true x", "true y", "error m", "95% m", "APs")
    table.add_column("")
    for ue in status.ues:
        if (fix := ue.fix) and not ue.reason:
            metres = fix.x_m, fix.y_m, *_truth_m(air, fix), _error_m(air, fix), major_axis_m(fix)
            table.add_row(
                ue.id,
                *(f"{value:6.2f}" for value in metres),
                str(len(fix.aps)),
                "locked" * (LOCKED in fix.notes),
            )
    remark = f"{left_s:.0f} s left; Ctrl-C ends it sooner"
    return Group(headline(site, status), table, *troubles(status), remark)


def _truth_m(air: LiveAir, fix: Fix) -> tuple[float, ...]:
    return air.position_m(fix.ue, round(fix.time_s * NS_PER_S))[:2]


def _error_m(air: LiveAir, fix: Fix) -> float:
    return math.dist((fix.x_m, fix.y_m), _truth_m(air, fix))
