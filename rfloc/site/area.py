"""The site file's `[area]` section: the floor, with its pillars and inner walls."""

import math
from functools import lru_cache
from typing import Annotated, TypeAlias

from msgspec import Meta
from msgspec.structs import force_setattr

from rfloc.base.units import FloatArray
from rfloc.model import outline
from rfloc.model.faces import Faces
from rfloc.model.interior import floor_faces
from rfloc.site.paths import FilePath
from rfloc.site.section import Metres, Section
from rfloc.site.shapes import Corner, Corners, Square, check_within, polygon, polyline, shown_m

MAX_SIDE_M = 10_000.0
MAX_CORNERS = 256
MAX_INNER_CORNERS = (
    512  # of pillars and inner walls together: a simulation is slow to start by then
)
SIDE_M = 0.02  # an antenna that is nearer to an inner wall might be on either side of it

Polygon: TypeAlias = Annotated[tuple[Corner, ...], Meta(min_length=3, max_length=MAX_CORNERS)]
Polyline: TypeAlias = Annotated[tuple[Corner, ...], Meta(min_length=2, max_length=MAX_CORNERS)]

_LEFT_OUT = (math.nan, math.nan)


class Area(Section, frozen=True):
    """Where UEs can be. With an outline, `x_m` and `y_m` are set to the rectangle around it."""

    x_m: tuple[Metres, Metres] = _LEFT_OUT
    y_m: tuple[Metres, Metres] = _LEFT_OUT
    image: FilePath | None = None
    outline_m: Polygon | None = None
    pillars_m: tuple[Square | Polygon, ...] | None = None
    walls_m: tuple[Polyline, ...] | None = None

    def __post_init__(self) -> None:
        if self.outline_m is not None:
            self._take_outline(self.outline_m)
        for key, span_m in (("x_m", self.x_m), ("y_m", self.y_m)):
            if span_m is _LEFT_OUT:
                raise ValueError(
                    f"{key} is missing; give x_m and y_m as [lowest, highest], or outline_m"
                )
            low, high = span_m
            if not low < high:
                raise ValueError(f"{key} = [{low:g}, {high:g}] is empty; write [lowest, highest]")
            if high - low > MAX_SIDE_M:
                raise ValueError(
                    f"{'outline_m' if self.outline_m else key} spans {high - low:g} m, over the "
                    f"limit of {MAX_SIDE_M:g} m; give it in metres"
                )
        if self.has_interior:
            self._take_interior()

    def _take_outline(self, given_m: Corners) -> None:
        corners_m = polygon("outline_m", given_m)
        force_setattr(self, "outline_m", corners_m)
        for key, values_m in zip(("x_m", "y_m"), zip(*corners_m, strict=True), strict=True):
            span_m = min(values_m), max(values_m)
            if getattr(self, key) not in (_LEFT_OUT, span_m):
                raise ValueError(f"{key} and outline_m give two different floors; remove {key}")
            force_setattr(self, key, span_m)

    def _take_interior(self) -> None:
        if (
            count := sum(map(len, (*self.pillar_corners_m, *(self.walls_m or ()))))
        ) > MAX_INNER_CORNERS:
            raise ValueError(
                f"pillars_m and walls_m have {count} corners, over the limit of "
                f"{MAX_INNER_CORNERS}; leave out the least important"
            )
        for key, kind, shapes_m, tidied in (
            ("pillars_m", "pillar", self.pillar_corners_m, polygon),
            ("walls_m", "wall", self.walls_m or (), polyline),
        ):
            kept_m = []
            for number, shape_m in enumerate(shapes_m, 1):
                name = f"{kind} {number} of {key}"
                kept_m.append(tidied(name, shape_m))
                check_within(name, kept_m[-1], self.corners_m)
            force_setattr(self, key, tuple(kept_m) or None)
        if not len(self.faces.solid):
            raise ValueError("pillars_m leaves no floor; check the pillars' sizes")

    @property
    def has_interior(self) -> bool:
        """Whether there are pillars or inner walls."""
        return bool(self.pillars_m or self.walls_m)

    @property
    def pillar_corners_m(self) -> tuple[Corners, ...]:
        """Each pillar's corners, counter-clockwise."""
        return tuple(p.corners_m if isinstance(p, Square) else p for p in self.pillars_m or ())

    @property
    def faces(self) -> Faces:
        """Of the outline, the pillars and the inner walls, for `rfloc.model.outline`."""
        return _faces(self)

    @property
    def corners_m(self) -> Corners:
        """The outline's corners, counter-clockwise."""
        (left, right), (bottom, top) = self.x_m, self.y_m
        return self.outline_m or ((left, bottom), (right, bottom), (right, top), (left, top))

    @property
    def diagonal_m(self) -> float:
        return math.dist(*zip(self.x_m, self.y_m, strict=True))

    def outside_m(self, x_m: float, y_m: float) -> float:
        """How far a point is from the floor; 0 on it. The inside of a pillar is no floor."""
        if not (self.outline_m or self.pillars_m):
            (left, right), (bottom, top) = self.x_m, self.y_m
            return math.hypot(max(left - x_m, 0, x_m - right), max(bottom - y_m, 0, y_m - top))
        if outline.inside(faces := self.faces, (x_m, y_m)):
            return 0.0
        return float(outline.wall_distance_m(faces, (x_m, y_m)))

    def check_clear(self, node: str, antennas_m: FloatArray) -> None:
        """Refuse antennas (antenna, xyz) inside a pillar, or on neither side of an inner wall."""
        for at_m in antennas_m[outline.outside_m(self.faces, antennas_m) > outline.BEHIND_M]:
            for number, corners_m in enumerate(self.pillar_corners_m, 1):
                if outline.inside(corners_m, at_m):
                    raise ValueError(
                        f"{node}: an antenna at {shown_m(at_m.round(3))} is inside pillar {number} "
                        "of area.pillars_m; move it to the face on which it hangs"
                    )
        if (gaps_m := outline.wall_distance_m(self.faces.thin, antennas_m)).min() < SIDE_M:
            raise ValueError(
                f"{node}: an antenna at {shown_m(antennas_m[gaps_m.argmin()].round(3))} is in a "
                "wall of area.walls_m; move it 0.1 m to the side on which it hangs"
            )


@lru_cache(maxsize=16)
def _faces(area: Area) -> Faces:
    return floor_faces(area.corners_m, area.pillar_corners_m, area.walls_m or ())
