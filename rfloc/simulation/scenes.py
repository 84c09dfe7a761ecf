"""Ready-made runs of the simulator: epoch after epoch of snapshots, with their truth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from rfloc.base.errors import RflocError, suggest
from rfloc.base.units import NS_PER_S, FloatArray
from rfloc.records.snapshot import Snapshot
from rfloc.simulation.chance import stream
from rfloc.simulation.floor import floor_points, spread_points
from rfloc.simulation.tours import covering
from rfloc.simulation.walk import Motion, Walk
from rfloc.simulation.world import World
from rfloc.site.schema import Site, Ue
from rfloc.site.section import Point
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples

Scene: TypeAlias = Literal["walk", "random", "survey"]

USUAL_EPOCHS: dict[Scene, int] = {"walk": 50, "random": 50, "survey": 20}
MAX_SURVEY_POINTS = 1000
START_NS = 1_767_225_600 * NS_PER_S  # 2026-01-01; fixed, so that a run can be repeated
SURVEY_START_NS = START_NS - 3600 * NS_PER_S


@dataclass(frozen=True, eq=False)
class SimulatedEpoch:
    """One snapshot by each AP's id, and the true position by the id of each UE that is on."""

    time_ns: int
    snapshots: dict[str, Snapshot]
    truth_m: dict[str, Point]


def epoch_count(scene: Scene, epochs: int | None) -> int:
    """How many epochs a scene will have."""
    if scene not in USUAL_EPOCHS:
        raise RflocError(f'there is no scene "{scene}"; {suggest(scene, USUAL_EPOCHS)}')
    if epochs is None:
        return USUAL_EPOCHS[scene]
    if epochs < 1:
        raise RflocError(f"cannot simulate {epochs} epochs; ask for 1 or more")
    if scene == "survey" and epochs > MAX_SURVEY_POINTS:
        raise RflocError(f"a survey has {MAX_SURVEY_POINTS} points at most; ask for fewer epochs")
    return epochs


def check_ues(site: Site) -> None:
    if not site.ues:
        raise RflocError("the site has no UE to simulate; add a [[ue]] table")


def tour(site: Site, ue: Ue) -> Walk:
    """A walk of the UE's own, which covers the floor in each lap."""
    return Walk.of(site, ue, covering(site.area, stream(site.simulation.seed, "tour", ue.id)))


def simulate_epochs(
    site: Site,
    scene: Scene = "walk",
    epochs: int | None = None,
    survey_power_up: int = 1,
    motions: Mapping[str, Motion] | None = None,
) -> Iterator[SimulatedEpoch]:
    """Simulate every node, whatever radio it names. Bad input is refused before the first epoch.

    Args:
        scene: "walk"; "random", with each UE somewhere new at each epoch; or "survey", with only
            the first UE on, at well-spread points.
        survey_power_up: The other two scenes are at power-up 0.
        motions: By UE, for a walk from `START_NS` on. A UE without one goes on its `tour`.
    """
    count, samples = epoch_count(scene, epochs), snapshot_samples(site)
    check_ues(site)
    survey = scene == "survey"
    world = World(site, survey_power_up if survey else 0)
    ues = site.ues[:1] if survey else site.ues
    for tx in (*ues, *site.beacons):
        world.transmit(tx.id, transmit_cycle(site, tx.id))
    for ue in ues if scene == "walk" else ():
        world.follow(ue.id, (motions or {}).get(ue.id) or tour(site, ue))
    places = [_places(site, scene, ue, count) for ue in ues]
    start_ns = SURVEY_START_NS if survey else START_NS

    def epoch(index: int) -> SimulatedEpoch:
        time_ns = start_ns + round(index * NS_PER_S / site.clock.epoch_rate_hz)
        for ue, place in zip(ues, places, strict=True):
            world.place(ue.id, next(place))
        return SimulatedEpoch(
            time_ns,
            {ap.id: world.capture(ap.id, samples, time_ns) for ap in site.aps},
            {ue.id: world.position_m(ue.id, time_ns) for ue in ues},
        )

    return map(epoch, range(count))


def _places(site: Site, scene: Scene, ue: Ue, count: int) -> Iterator[Point | None]:
    """Where a UE stands at each epoch, or None while it walks."""
    rng = stream(site.simulation.seed, scene, ue.id)
    heights = stream(site.simulation.seed, scene, ue.id, "heights")
    if scene == "survey":
        for x_m, y_m in survey_points(site, count):
            yield x_m, y_m, heights.uniform(*ue.heights_m)
    for _ in range(count):
        x_m, y_m = floor_points(site.area, rng)
        yield None if scene == "walk" else (x_m, y_m, heights.uniform(*ue.heights_m))


def survey_points(site: Site, count: int) -> FloatArray:
    """Points that cover the area evenly, in order of x; shape (point, xy)."""
    points_m = spread_points(site.area, stream(site.simulation.seed, "survey points"), count)
    return points_m[points_m[:, 0].argsort()]
