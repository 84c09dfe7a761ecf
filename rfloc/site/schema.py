"""What a site file holds. docs/site-file.md describes each key."""

import math
from typing import Annotated, Literal, TypeAlias, TypeVar

import numpy as np
from msgspec import Meta

from rfloc.base.errors import RflocError, suggest
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.model.parameters import Parameters
from rfloc.site.area import Area as Area
from rfloc.site.mqtt import Mqtt
from rfloc.site.network import Network
from rfloc.site.nodes import Ap as Ap
from rfloc.site.nodes import Beacon as Beacon
from rfloc.site.nodes import Node as Node
from rfloc.site.nodes import Transmitter as Transmitter
from rfloc.site.nodes import Ue as Ue
from rfloc.site.section import Section
from rfloc.site.simulation import Simulation

SITE_VERSION = 1
MAX_APS = 1024
MAX_UES = 1024
MAX_BEACONS = 256
ARRAY_REACH_M, STRIPE_REACH_M = 2.0, 30.0  # of an antenna from position_m
BELIEVED_HEIGHT_M = 20.0  # so much height between a UE and the APs is believed in any area
MAX_FFT_SIZE = 8192

ClockMode: TypeAlias = Literal["shared", "aps", "free"]


class Signal(Section, frozen=True):
    """The OFDM numerology and pilots. The defaults are the monograph's."""

    carrier_hz: Annotated[float, Meta(ge=1e6, le=3e11)] = 5.8e9
    sample_rate_hz: Annotated[float, Meta(ge=1e5, le=1e10)] = 122.88e6
    subcarrier_spacing_hz: Annotated[float, Meta(ge=1e4, le=1e6)] = 120e3
    subcarriers: Annotated[int, Meta(ge=64, le=4096)] = 600
    pilot: Literal["nrz", "zadoff-chu"] = "nrz"
    capacity: Annotated[int, Meta(ge=1, le=128)] | None = None

    def __post_init__(self) -> None:
        size, spacing_hz = self.fft_size, self.subcarrier_spacing_hz
        if abs(size * spacing_hz - self.sample_rate_hz) > 1e-3:
            raise ValueError(
                f"sample_rate_hz = {self.sample_rate_hz:.10g} is not a whole multiple of "
                f"subcarrier_spacing_hz; the nearest is {max(size, 1) * spacing_hz:.10g}"
            )
        if size > MAX_FFT_SIZE:
            raise ValueError(
                f"a symbol of {size} samples is over the limit of {MAX_FFT_SIZE}; "
                "lower sample_rate_hz or raise subcarrier_spacing_hz"
            )
        if self.subcarriers % 2:
            raise ValueError(f"subcarriers must be even; use {self.subcarriers - 1}")
        if self.subcarriers > (most := int(0.95 * size) // 2 * 2):
            raise ValueError(
                f"{self.subcarriers} subcarriers do not fit in {self.sample_rate_hz / 1e6:g} MS/s; "
                f"use {most} at most, or raise sample_rate_hz"
            )

    @property
    def fft_size(self) -> int:
        return round(self.sample_rate_hz / self.subcarrier_spacing_hz)

    @property
    def bandwidth_hz(self) -> float:
        return self.subcarriers * self.subcarrier_spacing_hz

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / self.carrier_hz


class Clock(Section, frozen=True):
    """Who shares a clock, and how often the APs take a snapshot."""

    mode: ClockMode = "shared"
    epoch_rate_hz: Annotated[float, Meta(ge=0.01, le=100)] = 10.0
    coherent: bool = False

    def __post_init__(self) -> None:
        if self.coherent and self.mode == "free":
            raise ValueError(
                'coherent = true needs APs on one reference, and mode = "free" says that they '
                'have none; set mode = "aps", or remove coherent'
            )


NodeT = TypeVar("NodeT", bound=Node)


class Site(
    Section, frozen=True, kw_only=True, rename={"aps": "ap", "ues": "ue", "beacons": "beacon"}
):
    """A whole installation."""

    version: int = SITE_VERSION
    area: Area
    signal: Signal = Signal()
    clock: Clock = Clock()
    aps: Annotated[tuple[Ap, ...], Meta(min_length=1, max_length=MAX_APS)]
    ues: Annotated[tuple[Ue, ...], Meta(max_length=MAX_UES)] = ()
    beacons: Annotated[tuple[Beacon, ...], Meta(max_length=MAX_BEACONS)] = ()
    model: Parameters = Parameters()
    network: Network = Network()
    simulation: Simulation = Simulation()
    mqtt: Mqtt | None = None

    def __post_init__(self) -> None:
        seen: set[str] = set()
        for node in self.nodes:
            # Ids name files, and some file systems ignore case.
            if node.id.casefold() in seen:
                raise ValueError(f'two nodes have the id "{node.id}"; give each its own')
            seen.add(node.id.casefold())
        for ap in self.aps:
            _check_reach(ap, self.signal.wavelength_m)
        if self.area.has_interior:
            for ap in self.aps:
                offsets_m = np.array(ap.antennas_m(self.signal.wavelength_m))
                self.area.check_clear(f'ap "{ap.id}"', offsets_m + ap.position_m)
            for beacon in self.beacons:
                self.area.check_clear(f'beacon "{beacon.id}"', np.array([beacon.position_m]))
        for ue in self.ues:
            apart_m, height_m = max(
                (min(abs(z_m - ap.position_m[2]) for ap in self.aps), z_m)
                for z_m in set(ue.heights_m)
            )
            if apart_m > max(self.area.diagonal_m, BELIEVED_HEIGHT_M):
                raise ValueError(
                    f'ue "{ue.id}": height_m = {height_m:g} is {apart_m:.4g} m from the height '
                    "of every AP; give it in metres, from the same zero as their z"
                )

    @property
    def transmitters(self) -> tuple[Transmitter, ...]:
        return *self.ues, *self.beacons

    @property
    def nodes(self) -> tuple[Ap | Transmitter, ...]:
        return *self.aps, *self.ues, *self.beacons

    @property
    def files(self) -> tuple[str, ...]:
        """Those that the site file names, and that no output may replace."""
        for_mqtt = self.mqtt.files if self.mqtt else ()
        return tuple(filter(None, (self.area.image, self.simulation.paths_file, *for_mqtt)))

    def ap(self, id: str) -> Ap:
        return _find("AP", id, self.aps)

    def ue(self, id: str) -> Ue:
        return _find("UE", id, self.ues)

    def beacon(self, id: str) -> Beacon:
        return _find("beacon", id, self.beacons)

    def transmitter(self, id: str) -> Transmitter:
        return _find("UE or beacon", id, self.transmitters)

    def node(self, id: str) -> Ap | Transmitter:
        return _find("node", id, self.nodes)


def _check_reach(ap: Ap, wavelength_m: float) -> None:
    """Against a slip of the unit, and places that were typed for offsets."""
    reach_m, (_, _, up_m) = max((math.hypot(*at), at) for at in ap.antennas_m(wavelength_m))
    most_m = STRIPE_REACH_M if ap.elements_m else ARRAY_REACH_M
    given = "elements_m as offsets from position_m," if ap.elements_m else "spacing_m"
    if reach_m > most_m + 1e-4:
        other = "split the stripe into several APs" if ap.elements_m else "elements_m for a stripe"
        raise ValueError(
            f'ap "{ap.id}": an antenna is {reach_m:.3g} m from position_m, over the limit of '
            f"{most_m:g} m; give {given} in metres, or {other}"
        )
    if reach_m > ARRAY_REACH_M + 1e-4 and up_m > 1 and abs(up_m - ap.position_m[2]) < up_m / 5:
        raise ValueError(
            f'ap "{ap.id}": an antenna would hang at z = {ap.position_m[2] + up_m:g}, twice as '
            f"high as position_m; give {given} or move position_m"
        )


def _find(kind: str, id: str, nodes: tuple[NodeT, ...]) -> NodeT:
    for node in nodes:
        if node.id == id:
            return node
    raise RflocError(f'the site has no {kind} "{id}"; {suggest(id, (node.id for node in nodes))}')
