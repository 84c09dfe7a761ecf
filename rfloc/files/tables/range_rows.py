"""The rows of a table of ranges: one for each link, or one with a column for each AP."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import folded, quoted, some
from rfloc.files.ids import find_id
from rfloc.files.tables.headings import Form, ap_column, shown, split_unit, words
from rfloc.files.tables.rounds import Measured, Row
from rfloc.files.tables.rows import Table
from rfloc.site.schema import Site

RANGE_COLUMNS = ("time_s", "ue", "ap", "range_m")
FURTHER_COLUMNS = ("range_sigma_m", "cosine", "cosine_sigma", "angle_deg", "angle_sigma_deg")
MAX_NAMED_IDS = 5  # unknown ids that a warning lists

_DIGITS = re.compile("[0-9]+")
_OF_AN_AP = re.compile("id|ref|anchor|ap", re.IGNORECASE)

log = logging.getLogger(__name__)


class RangeRows:
    """Iterating gives each link's UE, as an index into the site's, and its row.

    Attributes:
        range_unit, angle_unit: What those are written in, once all is read; "" if there are none.
        vouched: Whether the user gave the ranges' unit.
    """

    def __init__(self, path: str | Path, site: Site, choices: Sequence[str] = ()) -> None:
        if not site.ues:
            raise RflocError("the site has no UE to locate; add a [[ue]] table")
        self._site, self._path = site, path
        aps = [ap.id for ap in site.aps]
        wide = [ap_column(ap) for ap in aps]
        instead = {"ap": wide, "range_m": [*wide, "cosine", "angle_deg"]}
        if len(site.ues) == 1:
            instead["ue"] = ["time_s", *wide, "ap"]
        self._table = Table(path, Form(RANGE_COLUMNS, FURTHER_COLUMNS, aps, instead), choices)
        found = self._table.columns
        long = "ap" in found and not found.keys().isdisjoint(("range_m", "cosine", "angle_deg"))
        self._wide = {} if long else {name: ap for ap, name in enumerate(wide) if name in found}
        self._further = not found.keys().isdisjoint(FURTHER_COLUMNS)
        self._ids = {
            kind: {folded(node.id): index for index, node in enumerate(nodes)}
            for kind, nodes in (("ue", site.ues), ("ap", site.aps))
        }
        self._unknown: dict[tuple[str, str], str] = {}
        self._others: list[int] | None = None
        self.range_unit, self.angle_unit, self.vouched = "", "", False

    def __iter__(self) -> Iterator[tuple[int, Row]]:
        table, counts, untimed = self._table, Counter[bool](), 0
        if "ue" not in table.columns:
            only = quoted(self._site.ues[0].id)
            log.warning(f"{self._path} has no column ue, so all its rows were taken as {only}")
        self._mention_other_columns()
        for row in table:
            if math.isnan(time_s := row.time_s(optional=True)):
                if not self._has_failed():
                    row.time_s()  # which refuses it
                untimed += 1
                continue
            ue = self._index("ue") if "ue" in table.columns else 0
            if self._wide:
                links = [(ap, Measured(row.number(name, True))) for name, ap in self._wide.items()]
                # A radio that polls in turn may fill in one cell of each row.
                links = [link for link in links if not math.isnan(link[1].range_m)] or links[:1]
            else:
                ap = self._index("ap")
                links = [] if ap is None else [(ap, self._measured())]
            counts[ue is not None and bool(links)] += 1
            if ue is not None:
                yield from ((ue, Row(time_s, *link)) for link in links)
        if column := table.columns.get(next(iter(self._wide), "range_m")):
            self.range_unit, self.vouched = column.unit or "m", column.chosen and bool(column.unit)
        if column := table.columns.get("cosine") or table.columns.get("angle_deg"):
            self.angle_unit = "cosine" if "cosine" in table.columns else column.unit or "deg"
        self._account_for(counts, untimed)

    def _account_for(self, counts: Counter[bool], untimed: int) -> None:
        """`counts` are of the rows that were kept, and of those that were not."""
        if not counts:
            fault = "no row with a time" if untimed else "a header but no rows"
            raise RflocError(f"{self._path} has {fault}; add one for each range")
        if untimed:
            log.warning(f"{self._path}: {untimed} rows have no time and no range, and are left out")
        if self._unknown:
            message = (
                f"{self._path}: {counts[False]} of {counts.total()} rows are left out, as the "
                f"site has no {', '.join(self._unknown.values())}"
            )
            if not counts[True]:
                raise RflocError(f"{message}; make the ids agree")
            log.warning(message)

    @property
    def line(self) -> int:
        """That of the last row."""
        return self._table.line

    def _has_failed(self) -> bool:
        """Whether the row has no measurement. Radios also log 0 or -1 for no answer."""
        ranges_m = (self._table.number(name, True) for name in self._wide or ["range_m"])
        angles = (self._table.number(name, True) for name in ("cosine", "angle_deg"))
        return not any(each > 0 for each in ranges_m) and not any(abs(each) > 0 for each in angles)

    def _index(self, kind: str) -> int | None:
        name = self._table.id(kind)
        index = find_id(name, self._ids[kind])
        if index is None and len(self._unknown) < MAX_NAMED_IDS:
            nodes = self._site.ues if kind == "ue" else self._site.aps
            if (kind, name) not in self._unknown:
                hint, line = suggest(name, (node.id for node in nodes)), self._table.line
                self._unknown[kind, name] = f"{kind} {quoted(name)} on line {line} ({hint})"
        return index

    def _measured(self) -> Measured:
        row = self._table
        range_m, other_ap = row.number("range_m", optional=True), self._other_ap()
        if not self._further:
            return Measured(range_m, other_ap=other_ap)
        values = {name: row.number(name, optional=True) for name in FURTHER_COLUMNS}
        for name, value in values.items():
            if "sigma" in name and value < 0:
                raise row.error(f"{name} is {value:g}; give a standard deviation, or leave it out")
        # Programs write a sigma of 0 where they have none.
        sigma_m, cosine_sigma, sigma_deg = (
            values[name] or math.nan for name in FURTHER_COLUMNS if "sigma" in name
        )
        cosine, angle_deg = values["cosine"], values["angle_deg"]
        if not math.isnan(cosine):
            angle_deg = math.degrees(math.asin(min(max(cosine, -1), 1)))
        if not math.isnan(cosine_sigma):
            sigma_deg = math.nan
        measured = Measured(range_m, sigma_m, cosine, cosine_sigma, angle_deg, sigma_deg, other_ap)
        measured = measured.at_angle(angle_deg)
        return measured if math.isnan(cosine) else measured._replace(cosine=cosine)

    def _other_ap(self) -> int:
        """From the one further column whose first cell is an AP's id."""
        ids, cells = self._ids["ap"], self._table.cells
        if self._others is None:
            taken = {column.index for column in self._table.columns.values()}
            named = (at for at, cell in enumerate(cells) if find_id(cell, ids) is not None)
            self._others = [at for at in named if at not in taken]
            # With ids such as 0 and 1, a status or a count would pass for one.
            alike = [at for at in self._others if _OF_AN_AP.search(self._table.headings[at])]
            self._others = alike or [at for at in self._others if not cells[at].isdigit()]
        if len(self._others) != 1 or self._others[0] >= len(cells):
            return -1
        found = find_id(cells[self._others[0]], ids)
        return -1 if found is None else found

    def _mention_other_columns(self) -> None:
        """Name the columns of a wide table that look like those of APs that the site lacks."""
        table = self._table
        taken = {column.index for column in table.columns.values()}
        patterns = {_DIGITS.sub("", table.columns[name].heading) for name in self._wide}
        alike = [
            cell
            for index, cell in enumerate(table.headings)
            if patterns
            and index not in taken
            and (split_unit(words(cell), "m")[1] or _DIGITS.sub("", cell.strip()) in patterns)
        ]
        if alike:
            log.warning(
                f"{self._path}: the columns {shown(alike)} are left out, as they name none of the "
                f"site's APs ({some([ap.id for ap in self._site.aps])}); for one that holds an "
                "AP's ranges, give --column AP=HEADING"
            )
