"""Try a site out before it is built."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rfloc.api.arguments import check_flag, check_site, columns_of, count_of
from rfloc.api.tables import Table
from rfloc.base.arguments import expect, path_of
from rfloc.base.blas import one_blas_thread
from rfloc.base.errors import RflocError
from rfloc.base.units import FloatArray
from rfloc.deployment.plan.prediction import plan_site
from rfloc.deployment.plan.table import cell_table, place_table
from rfloc.simulation.itinerary import itinerary_of
from rfloc.simulation.recording import record
from rfloc.simulation.scenes import Scene
from rfloc.site.schema import Site


@one_blas_thread
def simulate(
    site: Site,
    folder: str | Path,
    scene: Scene = "walk",
    epochs: int | None = None,
    *,
    route: str | Path | None = None,
    columns: Iterable[str] = (),
    force: bool = False,
) -> Path:
    """Write a simulated recording of a "walk", "random" places or a "survey"; return its truth.

    A walk follows the table of waypoints or of truth at `route`, or else tours the whole floor.
    """
    check_site(site)
    expect("scene", scene, (str,), 'give "walk", "random" or "survey"')
    check_flag("force", force)
    epochs = None if epochs is None else count_of("epochs", epochs)
    route = None if route is None else path_of("route", route, "give the path of a table")
    folder, columns = path_of("folder", folder), columns_of(columns)
    return record(site, folder, itinerary_of(site, scene, epochs, route, columns), force=force)


@one_blas_thread
def plan(site: Site, places_m: ArrayLike | None = None) -> Table:
    """Predict the errors, with the Cramér-Rao bound and the link budget.

    Args:
        places_m: Shape (place, xy) or (place, xyz). By default, cells that fill the floor.

    Returns:
        The columns of `rfloc plan --table`. Errors are horizontal and RMS: infinite where there is
        no fix, and NaN off the floor.
    """
    check_site(site)
    return cell_table(plan_site(site)) if places_m is None else place_table(site, _rows(places_m))


def _rows(places_m: ArrayLike) -> FloatArray:
    remedy = "give a row of x and y, or of x, y and z, for each place, as in [(1, 2), (3, 4)]"
    try:
        rows_m = np.atleast_2d(places_m).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise RflocError(f"places_m is no array of numbers; {remedy}") from None
    if rows_m.ndim != 2 or rows_m.shape[1] not in (2, 3):
        raise RflocError(f"places_m has the shape {np.shape(places_m)}; {remedy}")
    if (wrong := np.isnan(rows_m[:, :2]).any(axis=1) | (abs(rows_m) > 1e7).any(axis=1)).any():
        raise RflocError(f"places_m[{wrong.argmax()}] is {rows_m[wrong.argmax()]}; give metres")
    return rows_m
