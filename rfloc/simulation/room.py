"""Where everything truly is, and the paths between. Nothing here changes at a power-up."""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from msgspec import structs

from rfloc.base.errors import RflocError
from rfloc.base.units import NS_PER_S, FloatArray
from rfloc.simulation.building import building_of
from rfloc.simulation.chance import stream
from rfloc.simulation.channels.choose import channel_of
from rfloc.simulation.channels.dense import Dense
from rfloc.simulation.channels.elements import Ripple
from rfloc.simulation.channels.imported import Imported
from rfloc.simulation.channels.paths import Ends, Paths, antenna_positions_m, link_between, stacked
from rfloc.simulation.hardware import hardware_of
from rfloc.simulation.obstacles import Shadows, blocked, disturbed
from rfloc.simulation.people import ARM_M, among_people
from rfloc.simulation.tours import wandering
from rfloc.simulation.walk import Motion, Walk
from rfloc.site.arrays import Array, arrays_of, by_array
from rfloc.site.schema import Ap, Beacon, Site, Transmitter, Ue
from rfloc.site.section import Point

REMEMBERED_LINKS = 64  # so that beacons and standing UEs are traced once
FAINT = 1e-4  # of a link's power: among dense echoes, a weaker path is not worth its time


@dataclass(frozen=True)
class Obstacle:
    """What has been put in the way of one link."""

    loss_db: float = 0.0
    echo: float = 0.0


class Room:
    """The site as it was really built, with its UEs and people walking about."""

    def __init__(self, site: Site) -> None:
        self._site = site
        # Imported paths come for each AP as a whole.
        self._channel = channel_of(site if site.simulation.paths_file else by_array(site))
        self._arrays = {ap.id: self._hung(ap) for ap in site.aps}
        self._placed: dict[str, Point] = {}
        self._obstacles: dict[tuple[str, str], Obstacle] = {}
        self._building = building_of(site)
        self._dense = Dense(site) if self._building.dense_echoes else None
        self._motions: dict[str, Motion] = {}
        self._others = [
            Walk(site, wandering(site.area, stream(site.simulation.seed, "person", number)), (0, 0))
            for number in range(self._building.people)
        ]
        self._others_m = lru_cache(1)(self._where_others_are)
        self._ripple = cache(self._ripple_of)
        self._shadows = cache(lambda ap_id: Shadows(site, ap_id))
        self._trace = lru_cache(REMEMBERED_LINKS)(self._traced)

    def place(self, ue_id: str, position_m: Point | None) -> None:
        """Make a UE stand at (x, y, z), or with None go back to its walk."""
        self._site.ue(ue_id)
        if position_m is None:
            self._placed.pop(ue_id, None)
        else:
            self._placed[ue_id] = checked_point(ue_id, position_m)

    def follow(self, ue_id: str, motion: Motion) -> None:
        """Give a UE its walk. Without one, it wanders between random places."""
        self._motions[self._site.ue(ue_id).id] = motion

    def position_m(self, tx_id: str, time_ns: int) -> Point:
        """Where a UE or beacon truly is."""
        tx = self._site.transmitter(tx_id)
        if isinstance(tx, Beacon):
            return tx.position_m
        position_m = self._placed.get(tx_id) or self._walk(tx_id).position_m(int(time_ns))
        if isinstance(self._channel, Imported):
            position_m = self._channel.nearest_m(np.array(position_m))
        x_m, y_m, z_m = map(float, position_m)
        return x_m, y_m, z_m

    def velocity_m_per_s(self, tx_id: str, time_ns: int) -> FloatArray:
        if isinstance(self._site.transmitter(tx_id), Beacon) or tx_id in self._placed:
            return np.zeros(3)
        at_m, now_ns, step_ns = self._walk(tx_id).position_m, int(time_ns), 1_000_000
        return (at_m(now_ns + step_ns) - at_m(now_ns)) * NS_PER_S / step_ns

    def paths(self, ap_id: str, tx_id: str, time_ns: int) -> Paths:
        """The true channel, before any radio's flaws."""
        tx, time_ns = self._site.transmitter(tx_id), int(time_ns)
        tx_m, obstacle = self.position_m(tx_id, time_ns), self._obstacles.get((ap_id, tx_id))
        people_m, parts = self._others_m(time_ns), []
        if self._building.carried and isinstance(tx, Ue):
            people_m = np.vstack([people_m, tx_m[:2] - ARM_M * self._heading(tx, time_ns)])
        for ap, _, antennas in self._arrays[self._site.ap(ap_id).id]:
            link, paths = self._trace(ap, tx, tx_m, obstacle or Obstacle())
            paths = among_people(paths, link, people_m, self._site) if len(people_m) else paths
            parts.append((antennas, paths))
        return stacked(parts)

    def still_paths(self, ap_id: str, tx: Beacon) -> Paths:
        """The channel without people, from something that the site file need not name."""
        return stacked(
            [
                (antennas, self._traced(ap, tx, tx.position_m, Obstacle())[1])
                for ap, _, antennas in self._arrays[ap_id]
            ]
        )

    def move_ap(self, ap_id: str, position_m: Point) -> None:
        """Put an AP somewhere other than the site file says."""
        if isinstance(self._channel, Imported):
            raise RflocError(f'ap "{ap_id}" cannot move: imported paths fix where it is')
        position_m = checked_point(ap_id, position_m)
        self._arrays[ap_id] = self._hung(
            structs.replace(self._site.ap(ap_id), position_m=position_m)
        )

    def antennas_m(self, ap_id: str) -> FloatArray:
        """Where an AP's antennas truly are, shape (antenna, xyz)."""
        places_m = np.empty((self._site.ap(ap_id).antennas, 3))
        for ap, _, antennas in self._arrays[ap_id]:
            places_m[[*antennas]] = antenna_positions_m(self._site, ap)
        return places_m

    def block(self, ap_id: str, tx_id: str, loss_db: float = 20.0) -> None:
        """Stand in a link's direct path. A loss of 0 steps out of it again."""
        self._obstruct(ap_id, tx_id, loss_db=loss_db)

    def disturb(self, ap_id: str, tx_id: str, strength: float = 1.0) -> None:
        """Give a link a new echo, of `strength` times its whole amplitude. 0 takes it away."""
        self._obstruct(ap_id, tx_id, echo=strength)

    def _obstruct(self, ap_id: str, tx_id: str, **change: float) -> None:
        key = self._site.ap(ap_id).id, self._site.transmitter(tx_id).id
        self._obstacles[key] = replace(self._obstacles.get(key, Obstacle()), **change)

    def _traced(
        self, ap: Ap, tx: Transmitter, tx_m: Point, obstacle: Obstacle
    ) -> tuple[Ends, Paths]:
        site = self._site
        link = link_between(site, ap, tx, tx_m, self._ripple(ap.id, ap.antennas))
        paths = self._channel.paths(link)
        if self._dense:
            paths = paths.plus(self._dense.paths(link)).without_faint(FAINT)
        loss_db = obstacle.loss_db
        if site.simulation.blocked_share and isinstance(tx, Ue):
            loss_db += self._shadows(ap.id).loss_db(link.tx_m)
        if loss_db:
            paths = blocked(paths, link, loss_db)
        if obstacle.echo:
            rng = stream(site.simulation.seed, "door", ap.id, tx.id)
            paths = disturbed(paths, link, obstacle.echo, site.signal.wavelength_m, rng)
        return link, paths

    def _hung(self, ap: Ap) -> list[Array]:
        whole = [Array(ap, ap.id, tuple(range(ap.antennas)))]
        arrays = whole if isinstance(self._channel, Imported) else arrays_of(self._site, ap)
        return [array._replace(ap=_mounted(self._site, array.ap)) for array in arrays]

    def _walk(self, ue_id: str) -> Motion:
        if ue_id not in self._motions:
            site = self._site
            route_m = wandering(site.area, stream(site.simulation.seed, "walk", ue_id))
            self.follow(ue_id, Walk.of(site, site.ue(ue_id), route_m))
        return self._motions[ue_id]

    def _heading(self, ue: Ue, time_ns: int) -> FloatArray:
        """Which way a UE's carrier faces: ahead, or one way for each place where they stand."""
        if place_m := self._placed.get(ue.id):
            rng = stream(self._site.simulation.seed, "facing", *map(str, place_m))
            heading = rng.uniform(0, math.tau)
        else:
            heading = self._walk(ue.id).heading(time_ns)
        return np.array([math.cos(heading), math.sin(heading)])

    def _where_others_are(self, time_ns: int) -> FloatArray:
        return np.reshape([walk.position_m(time_ns)[:2] for walk in self._others], (-1, 2))

    def _ripple_of(self, ap_id: str, antennas: int) -> Ripple | None:
        site, rms = self._site, hardware_of(self._site).antenna_ripple
        rng = stream(site.simulation.seed, "ripple", ap_id)
        return Ripple(antennas, rms, rng) if rms else None


def _mounted(site: Site, ap: Ap) -> Ap:
    """An array as it hangs: not quite where it should, nor facing that way."""
    rng, hardware = stream(site.simulation.seed, "mounting", ap.id), hardware_of(site)
    turn_deg = rng.uniform(-1, 1) * hardware.mounting_deg
    position_m = tuple(rng.normal(ap.position_m, hardware.misplaced_m).tolist())
    turned_m = ap.antennas_m(site.signal.wavelength_m, turn_deg) if ap.points_m else ap.elements_m
    return structs.replace(
        ap,
        position_m=position_m,
        facing_deg=ap.facing_deg + turn_deg,
        elements_m=turned_m,
    )


def checked_point(node_id: str, position_m: Point) -> Point:
    if len(position_m) != 3 or not all(map(math.isfinite, position_m)):
        raise RflocError(f'cannot put "{node_id}" at {position_m}; give a finite x, y and z')
    x_m, y_m, z_m = map(float, position_m)
    return x_m, y_m, z_m
