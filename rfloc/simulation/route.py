"""Read the route that a user has chosen: a table of waypoints, or of truth."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import folded, quoted, some
from rfloc.base.units import FloatArray
from rfloc.files.ids import find_id
from rfloc.files.tables.headings import Form
from rfloc.files.tables.positions import read_truth
from rfloc.files.tables.rows import Table
from rfloc.model import outline
from rfloc.model.faces import INNER_WALL, PILLAR
from rfloc.simulation.channels.surfaces import box_m
from rfloc.simulation.walk import Motion, Timetable, Walk
from rfloc.site.schema import Site

MAX_WAYPOINTS = 100_000
FASTEST_M_PER_S = 50.0  # the limit of `walk_m_per_s`
JITTER_M = 0.05  # two rows of truth may be so far apart, however close their times
ROWS_AT_ONCE = 1000  # bounds the memory

log = logging.getLogger(__name__)


def read_route(
    path: str | Path, site: Site, start_ns: int, columns: Sequence[str] = ()
) -> dict[str, Motion]:
    """By each UE that the table names, or for the site's first UE if it names none.

    Args:
        start_ns: When the route begins, whatever times the table has.
        columns: What the user gave as `--column`.
    """
    table = Table(path, Form(("x_m", "y_m"), ("z_m", "ue", "time_s")), columns)
    if "time_s" not in table.columns:
        return _waypoints(table, site, start_ns)
    named = site if "ue" in table.columns else replace(site, ues=site.ues[:1])
    rows = sorted(read_truth(path, named, columns))
    motions: dict[str, Motion] = {}
    for ue_id in dict.fromkeys(row.ue for row in rows):
        if fault := _unknown(ue_id, site):
            raise RflocError(f"{path}: {fault}")
        own = np.array([(row.time_s, *row[2:]) for row in rows if row.ue == ue_id])
        times_s, places_m = own[:, 0], own[:, 1:]
        if found := _first_fault(site, places_m) or _first_leap(times_s, places_m):
            row, fault = found
            raise RflocError(f"{path}: the row of {quoted(ue_id)} at {times_s[row]:.3f} s: {fault}")
        motions[ue_id] = Timetable(times_s - rows[0].time_s, places_m, start_ns)
    return motions


def _waypoints(table: Table, site: Site, start_ns: int) -> dict[str, Motion]:
    ids, by_ue = {folded(ue.id): ue.id for ue in site.ues}, dict[str, list[tuple[float, ...]]]()
    for count, row in enumerate(table, 1):
        given = row.id("ue") if "ue" in table.columns else site.ues[0].id
        if fault := _unknown(ue_id := find_id(given, ids) or given, site):
            raise row.error(fault)
        if count > MAX_WAYPOINTS:
            raise row.error(f"a route has {MAX_WAYPOINTS} waypoints at most; shorten it")
        place_m = row.number("x_m"), row.number("y_m"), row.number("z_m", optional=True)
        by_ue.setdefault(ue_id, []).append((row.line, *place_m))
    if not by_ue:
        raise RflocError(f"{table.path} has a header but no rows; add one for each waypoint")
    if not site.simulation.walk_m_per_s:
        raise RflocError(f"{table.path} cannot be walked at simulation.walk_m_per_s = 0; raise it")
    _note_unused(table)
    motions: dict[str, Motion] = {}
    for ue_id, rows in by_ue.items():
        ue, places_m = site.ue(ue_id), np.array(rows)[:, 1:]
        lacking = np.isnan(places_m[:, 2])
        places_m[lacking, 2] = ue.middle_height_m
        if found := _first_fault(site, places_m):
            raise RflocError(f"{table.path}: line {rows[found[0]][0]}: {found[1]}")
        motions[ue_id] = Walk.of(site, ue, places_m[:, :2] if lacking.all() else places_m, start_ns)
    return motions


def _note_unused(table: Table) -> None:
    """Times under a heading that we do not know would else be dropped without a word."""
    used = {column.index for column in table.columns.values()}
    if unused := [quoted(h) for at, h in enumerate(table.headings) if h.strip() and at not in used]:
        log.warning(
            f"{table.path} was read as waypoints, without {some(unused)}. If that holds times or "
            "heights, say so, as in --column time_s=HEADING"
        )


def _unknown(ue_id: str, site: Site) -> str | None:
    ids = [ue.id for ue in site.ues]
    return None if ue_id in ids else f"the site has no UE {quoted(ue_id)}; {suggest(ue_id, ids)}"


def _first_fault(site: Site, places_m: FloatArray) -> tuple[int, str] | None:
    """The first row (row, xyz) that no UE can get to, and why."""
    faces, (low_m, high_m) = site.area.faces, (corner_m[2] for corner_m in box_m(site))
    befores_m = np.vstack([places_m[:1], places_m[:-1]])
    for first in range(0, len(places_m), ROWS_AT_ONCE):
        from_m, to_m = (each[first : first + ROWS_AT_ONCE] for each in (befores_m, places_m))
        off_m, crossed = outline.outside_m(faces, to_m), outline.crossings(faces, from_m, to_m)
        in_wall = outline.wall_distance_m(faces.thin, to_m) <= outline.TOUCH_M
        in_height = (low_m <= to_m[:, 2]) & (to_m[:, 2] < high_m)
        wrong = (off_m > outline.BEHIND_M) | in_wall | ~in_height | crossed.any(axis=1)
        if not wrong.any():
            continue
        row = int(wrong.argmax())
        place = "x = {:.10g}, y = {:.10g}".format(*to_m[row].round(3))
        if off_m[row] > outline.BEHIND_M and outline.inside(site.area.corners_m, to_m[row]):
            fault = f"{place} is inside a pillar; move it"
        elif off_m[row] > outline.BEHIND_M:
            fault = f"{place} is {off_m[row]:.3g} m outside the floor; check its unit and origin"
        elif in_wall[row]:
            fault = f"{place} is in an inner wall; move it to one side"
        elif not in_height[row]:
            fault = (
                f"z = {to_m[row, 2]:g} is not between the floor and the ceiling at {high_m:g} m; "
                "check its unit, or raise simulation.ceiling_m"
            )
        else:
            what = {PILLAR: "a pillar", INNER_WALL: "an inner wall"}.get(
                faces.kinds[crossed[row]][0], "a wall"
            )
            before = "x = {:.10g}, y = {:.10g}".format(*from_m[row].round(3))
            fault = f"the way from {before} to {place} goes through {what}; add a row to go round"
        return first + row, fault
    return None


def _first_leap(times_s: FloatArray, places_m: FloatArray) -> tuple[int, str] | None:
    steps_s, steps_m = np.diff(times_s), np.linalg.norm(np.diff(places_m, axis=0), axis=1)
    if not (leaps := steps_m > FASTEST_M_PER_S * steps_s + JITTER_M).any():
        return None
    step = int(leaps.argmax())
    return step + 1, (
        f"it moves {steps_m[step]:.3g} m in {steps_s[step]:.3g} s, which is over "
        f"{FASTEST_M_PER_S:g} m/s; check the times' unit, and that each UE has its own id"
    )
