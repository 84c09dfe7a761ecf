"""A plan as a table, with a row for each place."""

import math
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.deployment.plan.budget import batches, planned_ue, with_heights_m
from rfloc.deployment.plan.prediction import Plan, Prospects, as_planned, prospects_in_batches
from rfloc.files.tables.cells import csv_line, text_cell
from rfloc.model import outline
from rfloc.site.schema import Site

_FORMATS = {"x_m": "z.4f", "y_m": "z.4f", "z_m": "z.4f", "margin_db": "z.2f"}


def cell_table(plan: Plan) -> dict[str, FloatArray]:
    on_floor = Prospects(*(each[plan.on_floor] for each in plan.cells))
    return _columns(plan.site, plan.places_m, on_floor)


def place_table(site: Site, places_m: FloatArray) -> dict[str, FloatArray]:
    """For places (place, xy or xyz). Those that are off the floor get NaN."""
    off_m = np.hstack([outline.outside_m(site.area.faces, m) for m in batches(site, places_m)])
    values = np.full((len(Prospects._fields), len(places_m)), np.nan)
    if (on_floor := off_m <= outline.BEHIND_M).any():
        values[:, on_floor] = prospects_in_batches(as_planned(site), places_m[on_floor])
    return _columns(site, places_m, Prospects(*values))


def write_tables(file: BinaryIO, plans: Mapping[str, Plan]) -> None:
    """The cells of each plan, by its site's name, as CSV."""
    for number, (name, plan) in enumerate(plans.items()):
        table = cell_table(plan)
        if number == 0:
            file.write(csv_line(["site", *table]))
        cells = (
            ["" if math.isnan(v) else format(v, _FORMATS.get(key, ".4g")) for v in column.tolist()]
            for key, column in table.items()
        )
        file.writelines(csv_line([text_cell(name), *row]) for row in zip(*cells, strict=True))


def _columns(site: Site, places_m: FloatArray, found: Prospects) -> dict[str, FloatArray]:
    x_m, y_m, z_m = with_heights_m(places_m, planned_ue(site)).T
    return {
        "x_m": x_m,
        "y_m": y_m,
        "z_m": z_m,
        "single_rms_m": found.single_m,
        "tracked_rms_m": found.tracked_m,
        "locked_rms_m": np.where(found.locked_m < found.tracked_m, found.locked_m, np.nan),
        "bound_rms_m": found.bound_m,
        "margin_db": found.margin_db,
        "aps_serving": found.serving,
        "aps_in_sight": found.in_sight,
    }
