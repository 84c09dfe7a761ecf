"""What a site file holds. docs/site-file.md describes each key."""

import math
from itertools import pairwise
from typing import Annotated, Literal, TypeAlias, TypeVar

from msgspec import Meta

from rfloc.base.errors import RflocError, suggest
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.records.report import Name
from rfloc.site.network import Network
from rfloc.site.paths import FilePath
from rfloc.site.radio import RadioSettings
from rfloc.site.section import Metres, Point, Section
from rfloc.site.simulation import Simulation

SITE_VERSION = 1
MAX_APS = 1024
MAX_UES = 1024
MAX_BEACONS = 256
MAX_ANTENNAS = 64
MAX_SIDE_M = 10_000.0
MAX_APERTURE_M = 4.0  # a longer stripe is several APs: its ends no longer see the same paths
BELIEVED_HEIGHT_M = 20.0  # so much height between a UE and the APs is believed in any area
MAX_FFT_SIZE = 8192

ClockMode: TypeAlias = Literal["shared", "aps", "free"]
Slot: TypeAlias = Annotated[int, Meta(ge=0, le=1023)]


class Area(Section, frozen=True):
    """Where UEs can be, and optionally a picture of exactly that rectangle."""

    x_m: tuple[Metres, Metres]
    y_m: tuple[Metres, Metres]
    image: FilePath | None = None

    def __post_init__(self) -> None:
        for key, (low, high) in (("x_m", self.x_m), ("y_m", self.y_m)):
            if not low < high:
                raise ValueError(f"{key} = [{low:g}, {high:g}] is empty; write [lowest, highest]")
            if high - low > MAX_SIDE_M:
                raise ValueError(
                    f"{key} spans {high - low:g} m, over the limit of {MAX_SIDE_M:g} m; "
                    "give it in metres"
                )

    @property
    def diagonal_m(self) -> float:
        return math.dist(*zip(self.x_m, self.y_m, strict=True))

    def outside_m(self, x_m: float, y_m: float) -> float:
        """How far a point is from the area; 0 within it."""
        (left, right), (bottom, top) = self.x_m, self.y_m
        return math.hypot(max(left - x_m, 0, x_m - right), max(bottom - y_m, 0, y_m - top))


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


class Node(Section, frozen=True, kw_only=True):
    """Anything with a radio."""

    id: Name
    radio: RadioSettings = RadioSettings()

    def __post_init__(self) -> None:
        if not self.id.isprintable() or self.id != self.id.strip():
            raise ValueError(f"id {self.id!r} has a control character or an outer space; remove it")

    @property
    def role(self) -> str:
        """The name of its table in the site file, and of the command that runs it."""
        return type(self).__name__.lower()


class Ap(Node, frozen=True, kw_only=True):
    """An access point: a level line of antennas, centred on `position_m`."""

    position_m: Point
    facing_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    antennas: Annotated[int, Meta(ge=1, le=MAX_ANTENNAS)] = 1
    spacing_m: Annotated[float, Meta(ge=1e-4, le=MAX_APERTURE_M)] | None = None
    elements_m: tuple[Metres, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.elements_m is None:
            return
        if self.spacing_m is not None:
            raise ValueError("spacing_m and elements_m both place the antennas; keep one")
        if len(self.elements_m) != self.antennas:
            raise ValueError(
                f"elements_m places {len(self.elements_m)} antennas but antennas = "
                f"{self.antennas}; make them agree"
            )
        if any(b - a < 1e-4 for a, b in pairwise(sorted(self.elements_m))):
            raise ValueError("elements_m puts two antennas in one place; give each its own offset")

    def offsets_m(self, wavelength_m: float) -> tuple[float, ...]:
        """Each antenna's distance from `position_m`, in the direction `facing_deg + 90`."""
        if self.elements_m is not None:
            return self.elements_m
        spacing_m = self.spacing_m or wavelength_m / 2
        return tuple(
            (index - (self.antennas - 1) / 2) * spacing_m for index in range(self.antennas)
        )

    def axis(self, turn_deg: float = 0.0) -> tuple[float, float, float]:
        """The unit vector along the line of antennas, if turned by so much."""
        facing = math.radians(self.facing_deg + turn_deg)
        return -math.sin(facing), math.cos(facing), 0.0


class Ue(Node, frozen=True, kw_only=True):
    """A transmitter to be located."""

    height_m: Metres = 1.5
    slot: Slot | None = None


class Beacon(Node, frozen=True, kw_only=True):
    """A transmitter at a known place."""

    position_m: Point
    slot: Slot | None = None


Transmitter: TypeAlias = Ue | Beacon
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
    network: Network = Network()
    simulation: Simulation = Simulation()

    def __post_init__(self) -> None:
        seen: set[str] = set()
        for node in self.nodes:
            # Ids name files, and some file systems ignore case.
            if node.id.casefold() in seen:
                raise ValueError(f'two nodes have the id "{node.id}"; give each its own')
            seen.add(node.id.casefold())
        for ap in self.aps:
            reach_m = max(map(abs, ap.offsets_m(self.signal.wavelength_m)))
            if 2 * reach_m > MAX_APERTURE_M:
                raise ValueError(
                    f'ap "{ap.id}": an antenna is {reach_m:.2f} m from position_m, over the limit '
                    f"of {MAX_APERTURE_M / 2:g} m; check spacing_m, or split it into several APs"
                )
        for ue in self.ues:
            apart_m = min(abs(ue.height_m - ap.position_m[2]) for ap in self.aps)
            if apart_m > max(self.area.diagonal_m, BELIEVED_HEIGHT_M):
                raise ValueError(
                    f'ue "{ue.id}": height_m = {ue.height_m:g} is {apart_m:.0f} m from the height '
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
        return tuple(filter(None, (self.area.image, self.simulation.paths_file)))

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


def _find(kind: str, id: str, nodes: tuple[NodeT, ...]) -> NodeT:
    for node in nodes:
        if node.id == id:
            return node
    raise RflocError(f'the site has no {kind} "{id}"; {suggest(id, (node.id for node in nodes))}')
