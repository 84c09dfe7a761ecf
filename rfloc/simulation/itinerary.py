"""Settle where the UEs of a recording go, and for how many epochs."""

import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from rfloc.base.errors import RflocError
from rfloc.simulation.route import read_route
from rfloc.simulation.scenes import START_NS, Scene, check_ues, epoch_count, tour
from rfloc.simulation.walk import Motion
from rfloc.site.schema import Site
from rfloc.waveform.schedule import snapshot_samples

SAMPLE_BYTES = 8
UNASKED_BYTES = 2e9  # the most that a tour writes, unless its epochs are given

log = logging.getLogger(__name__)


class Itinerary(NamedTuple):
    """What `simulate_epochs` takes, and the table from which the motions came, if any."""

    scene: Scene
    epochs: int
    motions: Mapping[str, Motion]
    route: str | Path | None = None


def itinerary_of(
    site: Site,
    scene: Scene = "walk",
    epochs: int | None = None,
    route: str | Path | None = None,
    columns: Sequence[str] = (),
) -> Itinerary:
    """On a walk, a UE that has no route tours the floor.

    Args:
        scene: "walk", "random" positions, or a "survey" to calibrate from.
        epochs: By default a whole walk, 50 random positions, or 20 points of a survey.
        route, columns: As `read_route` takes them.
    """
    count = epoch_count(scene, epochs)
    check_ues(site)
    if route is not None and scene != "walk":
        raise RflocError(f'a route is walked; leave out the route, or the scene "{scene}"')
    if columns and route is None:
        raise RflocError("--column names a column of the route; give --route too")
    if scene != "walk":
        return Itinerary(scene, count, {})
    chosen = {} if route is None else read_route(route, site, START_NS, columns)
    motions = {ue.id: chosen.get(ue.id) or tour(site, ue) for ue in site.ues}
    if epochs is None:
        count = _epochs_of(site, chosen) if chosen else _tour_epochs(site, motions, count)
    return Itinerary(scene, count, motions, route)


def epoch_bytes(site: Site) -> int:
    return snapshot_samples(site) * SAMPLE_BYTES * sum(ap.antennas for ap in site.aps)


def _epochs_of(site: Site, motions: Mapping[str, Motion]) -> int:
    """Until the last UE has arrived."""
    periods = max(each.duration_s for each in motions.values()) * site.clock.epoch_rate_hz
    return math.ceil(round(periods, 3)) + 1  # Unix times have few digits left for their fractions


def _tour_epochs(site: Site, motions: Mapping[str, Motion], fewest: int) -> int:
    whole, most = _epochs_of(site, motions), max(int(UNASKED_BYTES // epoch_bytes(site)), fewest)
    if whole > most:
        log.warning(
            f"the walk stops after {most} epochs, short of covering the floor. For all of it, "
            f"give --epochs {whole}, which takes {whole * epoch_bytes(site) / 1e9:.0f} GB"
        )
    return min(max(whole, fewest), most)
