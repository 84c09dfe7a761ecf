"""The site file's APs, UEs and beacons. docs/site-file.md describes each key."""

import math
from itertools import combinations
from typing import Annotated, TypeAlias, cast

from msgspec import Meta
from msgspec.structs import force_setattr

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.records.report import Name
from rfloc.site.radio import RadioSettings
from rfloc.site.section import Metres, Point, Section, check_names

MAX_ANTENNAS = 64
CLOSEST_M = 1e-4  # antennas that are nearer to each other are in one place
MAX_SPACING_M = 4.0
FOAM_DB_PER_M, FOAM_HZ = 0.67, 5.8e9  # LMR-240; a cable's loss grows with the frequency's root

Facing: TypeAlias = Annotated[float, Meta(ge=-360, le=360)]
Cable: TypeAlias = Annotated[float, Meta(ge=0, le=100)]
# Plain floats, whose size `Site` checks: msgspec crashes on a bounded number in union with a tuple.
Element: TypeAlias = float | Point
Height: TypeAlias = float | tuple[Metres, Metres]
Slot: TypeAlias = Annotated[int, Meta(ge=0, le=1023)]


class _LeftOut(int):
    """A default that can be told from the same number in a file."""


_ONE = _LeftOut(1)


class Node(Section, frozen=True, kw_only=True):
    """Anything with a radio."""

    id: Name
    radio: RadioSettings = RadioSettings()
    host: Name | None = None

    def __post_init__(self) -> None:
        check_names(id=self.id, host=self.host)

    @property
    def role(self) -> str:
        """The name of its table in the site file, and of the command that runs it."""
        return type(self).__name__.lower()


class Ap(Node, frozen=True, kw_only=True):
    """An access point: one radio, whose antennas are a level line centred on `position_m`, any
    array around it, or a stripe."""

    position_m: Point
    facing_deg: Facing = 0.0
    antennas: Annotated[int, Meta(ge=1, le=MAX_ANTENNAS)] = _ONE
    spacing_m: Annotated[float, Meta(ge=CLOSEST_M, le=MAX_SPACING_M)] | None = None
    elements_m: (
        Annotated[tuple[Element, ...], Meta(min_length=1, max_length=MAX_ANTENNAS)] | None
    ) = None
    facings_deg: Annotated[tuple[Facing, ...], Meta(max_length=MAX_ANTENNAS)] | None = None
    cables_m: Annotated[tuple[Cable, ...], Meta(max_length=MAX_ANTENNAS)] | None = None
    cable_speed: Annotated[float, Meta(ge=0.5, le=1)] = 0.84
    cable_db_per_m: Annotated[float, Meta(ge=0, le=10)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.antennas is _ONE:
            force_setattr(self, "antennas", len(self.elements_m) if self.elements_m else 1)
        for key, values in (("facings_deg", self.facings_deg), ("cables_m", self.cables_m)):
            if values is not None and len(values) != self.antennas:
                raise ValueError(
                    f"{key} has {len(values)} values for {self.antennas} antennas; give one for "
                    "each, in the order of the radio's channels"
                )
        if self.elements_m is None:
            return
        if self.spacing_m is not None:
            raise ValueError("spacing_m and elements_m both place the antennas; keep one")
        if len(self.elements_m) != self.antennas:
            raise ValueError(
                f"elements_m places {len(self.elements_m)} antennas but antennas = "
                f"{self.antennas}; make them agree"
            )
        if len(self.points_m) not in (0, self.antennas):
            raise ValueError("elements_m mixes numbers with [x, y, z]; write all in one way")
        if any(math.dist(*pair) < CLOSEST_M for pair in combinations(self.antennas_m(1.0), 2)):
            raise ValueError("elements_m puts two antennas in one place; give each its own offset")

    @property
    def points_m(self) -> tuple[Point, ...]:
        """`elements_m` if it gives [x, y, z] for each antenna, and else nothing."""
        return tuple(each for each in self.elements_m or () if isinstance(each, tuple))

    @property
    def is_line(self) -> bool:
        """Whether the antennas are on a level line through `position_m`, along `axis`."""
        axis_x, axis_y, _ = self.axis()
        return all(math.hypot(x * axis_y - y * axis_x, z) < CLOSEST_M for x, y, z in self.points_m)

    @property
    def cable_delays_s(self) -> tuple[float, ...]:
        lengths_m = self.cables_m or (0.0,) * self.antennas
        return tuple(length_m / (self.cable_speed * LIGHT_M_PER_S) for length_m in lengths_m)

    def cable_losses_db(self, carrier_hz: float) -> tuple[float, ...]:
        db_per_m = self.cable_db_per_m
        if db_per_m is None:
            db_per_m = FOAM_DB_PER_M * math.sqrt(carrier_hz / FOAM_HZ)
        return tuple(db_per_m * length_m for length_m in self.cables_m or (0.0,) * self.antennas)

    def antennas_m(self, wavelength_m: float, turn_deg: float = 0.0) -> tuple[Point, ...]:
        """Each antenna's offset from `position_m` on the site's axes, if turned by so much."""
        if points_m := self.points_m:
            cos, sin = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
            return tuple((x * cos - y * sin, x * sin + y * cos, z) for x, y, z in points_m)
        x, y, _ = self.axis(turn_deg)
        return tuple((x * along_m, y * along_m, 0.0) for along_m in self.offsets_m(wavelength_m))

    def offsets_m(self, wavelength_m: float) -> tuple[float, ...]:
        """How far along `axis` each antenna is from `position_m`. That places them if `is_line`."""
        if points_m := self.points_m:
            axis_x, axis_y, _ = self.axis()
            return tuple(x * axis_x + y * axis_y for x, y, _ in points_m)
        if self.elements_m is not None:
            return cast(tuple[float, ...], self.elements_m)
        spacing_m = self.spacing_m or wavelength_m / 2
        return tuple(
            (index - (self.antennas - 1) / 2) * spacing_m for index in range(self.antennas)
        )

    def axis(self, turn_deg: float = 0.0) -> Point:
        """The level unit vector towards `facing_deg + 90`, if turned by so much.

        Antennas given as [x, y, z] that stand on one line from above have that line as their axis.
        """
        facing = math.radians(self.facing_deg + turn_deg)
        if self.elements_m and (points_m := self.points_m):
            x, y, _ = max(points_m, key=lambda at: math.hypot(*at[:2]))
            if all(abs(x * b - y * a) < CLOSEST_M * math.hypot(x, y) for a, b, _ in points_m):
                facing += math.remainder(math.atan2(-x, y) - math.radians(self.facing_deg), math.pi)
        return -math.sin(facing), math.cos(facing), 0.0


class Ue(Node, frozen=True, kw_only=True):
    """A transmitter to be located, at one height or anywhere between two."""

    height_m: Height = 1.5
    slot: Slot | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        low_m, high_m = self.heights_m
        if low_m > high_m:
            raise ValueError(
                f"height_m = [{low_m:g}, {high_m:g}] is empty; write [lowest, highest]"
            )

    @property
    def heights_m(self) -> tuple[float, float]:
        """The lowest and the highest, which may be the same."""
        height_m = self.height_m
        return height_m if isinstance(height_m, tuple) else (height_m, height_m)

    @property
    def middle_height_m(self) -> float:
        return sum(self.heights_m) / 2


class Beacon(Node, frozen=True, kw_only=True):
    """A transmitter at a known place."""

    position_m: Point
    slot: Slot | None = None


Transmitter: TypeAlias = Ue | Beacon
