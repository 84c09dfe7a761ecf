"""Work out which of a table's columns is which, and in what unit.

A column is called by its name in rfloc's own tables, such as `range_m`. The heading `Range (mm)`
is that column in another unit. Where a heading cannot be told, the user says which column it is
with `--column NAME=HEADING`.
"""

import re
import shlex
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import folded, quoted, some
from rfloc.files.tables.units import PER_STANDARD, unit_named

SHOWN_HEADINGS = 20
# Other programs' words for our columns, the likeliest first.
SYNONYMS = {
    "time": (
        *("timestamp", "time_stamp", "unix_time", "unix_timestamp", "time_unix", "epoch_time"),
        *("stamp", "datetime", "unix", "t"),
    ),
    "ue": ("ue_id", "tag", "tag_id"),
    "ap": ("ap_id", "anchor", "anchor_id"),
    "range": ("distance", "dist"),
} | {  # the last two are those of ROS's poses and of the TUM format
    axis: (f"pos_{axis}", f"position_{axis}", f"field_pose_position_{axis}", f"t{axis}")
    for axis in "xyz"
}
# What part of a heading makes it worth proposing for a column.
_HINTS = {
    "time": "time|stamp|^millis|^micros",
    "ue": "tag|body",
    "ap": "anchor|^id$",
    "range": "^range|^dist",
    "latitude": "^lat(itude)?$",
    "longitude": "^(lon|lng|long|longitude)$",
}
_ANGLE_WORDS = ("angle", "azimuth", "aoa", "bearing", "doa", "angleofarrival")
_RANGE_WORDS = frozenset({"range", "distance", "dist", "to"})


@dataclass(frozen=True)
class Column:
    """One column of a file.

    Attributes:
        unit: What the heading or the user says its numbers are in; None if neither does.
        chosen: Whether the user named it.
        synonym: Whether its heading is another program's word for it.
        twice: Whether another column fits as well.
        frames: For a count of frames, their rate and the number of the one at 0 s.
    """

    index: int
    heading: str
    unit: str | None = None
    chosen: bool = False
    synonym: bool = False
    twice: bool = False
    frames: tuple[float, int] | None = None


class Choices(list[str]):
    """What the user gave as `--column`, where that flag applies to some columns only, or none.

    Messages then advise a new heading for the others. Any other sequence applies to all.

    Args:
        names: The columns that it applies to, without their units.
    """

    def __init__(self, given: Iterable[str], names: Collection[str]) -> None:
        super().__init__(given)
        self.names = names


NO_FLAG = Choices((), ())


def can_choose(choices: Sequence[str], name: str) -> bool:
    return not isinstance(choices, Choices) or stem(name) in choices.names


@dataclass(frozen=True)
class Form:
    """The columns of one kind of table.

    Attributes:
        aps: Those whose ranges may each stand in a column of their own, which `ap_column` names.
        instead: For a needed column, others of which any one will do.
        ues: If bodies may stand side by side, the UEs that they may be. With none, each is its own.
    """

    needed: Sequence[str]
    optional: Sequence[str] = ()
    aps: Sequence[str] = ()
    instead: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ues: Sequence[str] | None = None

    def lacks(self, found: Collection[str]) -> list[str]:
        return [
            name
            for name in self.needed
            if not any(each in found for each in (name, *self.instead.get(name, ())))
        ]

    def match(self, cells: Sequence[str], choices: Sequence[str] = ()) -> dict[str, Column]:
        """The columns that a line would name, if it were the header."""
        found = dict[str, Column]()
        headings = [(index, cell.strip(), words(cell)) for index, cell in enumerate(cells)]
        chosen = [self._choice(choice) for choice in choices if not self.chosen_bodies([choice])]
        for name, unit, wanted in chosen:
            for index, heading, parts in headings if wanted else ():
                if folded(heading) == folded(wanted):
                    # A heading may be nothing but its unit, as Arduino's `millis` is.
                    own = split_unit(["", *parts], standard_unit(name))[1]
                    # `range_m=distance_mm` names our column, and must not relabel the unit.
                    kept = own if own and unit in (None, standard_unit(name)) else unit
                    twice = sum(folded(each[1]) == folded(wanted) for each in headings) > 1
                    found[name] = Column(index, heading, kept, chosen=True, twice=twice)
        mapped = {name for name, _, wanted in chosen if wanted}
        for name, rivals in self._rivals(headings):
            taken = {column.index for column in found.values()}
            free = [column for column in rivals if column.index not in taken]
            if free and name not in found and name not in mapped:
                found[name] = replace(free[0], twice=len(free) > 1)
        if "angle_deg" not in mapped and (angle := self.loose_angle(cells, found)):
            ranged = found.keys() & {"range_m", *map(ap_column, self.aps)}
            ranged = ranged or {*_hinted("range", _free(cells, found))}
            if not ranged or any(name == "angle_deg" for name, _, _ in chosen):
                found["angle_deg"] = angle
        for name, unit, wanted in chosen:
            wide = [ap_column(ap) for ap in self.aps] if name == "range_m" else []
            for each in found.keys() & {name, *wide} if unit and not wanted else ():
                found[each] = replace(found[each], unit=unit, chosen=True)
        return found

    def loose_angle(self, cells: Sequence[str], found: Mapping[str, Column]) -> Column | None:
        """A column that is not taken, and may hold the angles of arrival or any others."""
        if "angle_deg" not in self.optional or found.keys() & {"angle_deg", "cosine"}:
            return None
        free = _free(cells, found)
        parsed = [
            (i, cell.strip(), *split_unit(words(cell), "deg")) for i, cell in enumerate(cells)
        ]
        fits = [
            Column(index, cell, unit, synonym=True, twice=free.count(cell) > 1)
            for called in _ANGLE_WORDS
            for index, cell, parts, unit in parsed
            if "".join(parts) == called and cell in free
        ]
        return fits[0] if fits else None

    def chosen_bodies(self, choices: Sequence[str]) -> dict[str, str]:
        """By UE, what the user gave as `UE=BODY`."""
        ours = {name for own in (*self.needed, *self.optional) for name in (own, stem(own))}
        ues = {folded(ue): ue for ue in self.ues or () if folded(ue) not in ours}
        parts = ([part.strip() for part in choice.partition("=")] for choice in choices)
        return {ues[folded(ue)]: body for ue, _, body in parts if body and folded(ue) in ues}

    def advice(
        self, cells: Sequence[str], found: Mapping[str, Column], choices: Sequence[str]
    ) -> str:
        """What a header lacks, and the flags that would mend it. None of them names a unit."""
        lacking, free = [stem(name) for name in self.lacks(found)], _free(cells, found)
        text = f"its header lacks {', '.join(lacking)}. Its headings are {shown(cells)}; "
        if "x" in lacking and _hinted("latitude", free) and _hinted("longitude", free):
            return (
                f"{text}latitude and longitude are no lengths, so project them to metres in the "
                "site's frame, under the headings x_m and y_m"
            )
        if not all(can_choose(choices, name) for name in lacking):
            return (
                f"{text}rename those headings so that it has {' and '.join(self.lacks(found))}, "
                "or the same with the unit that the numbers are in"
            )
        flags = []
        for name in reversed(lacking):  # "distanceFromTag" is the range before it is the UE
            likely = _hinted(name, free)
            heading = likely[0] if len(likely) == 1 and likely[0].isprintable() else "HEADING"
            free = [cell for cell in free if cell != heading]
            flags.append(f"--column {shlex.quote(f'{name}={heading[:70]}')}")
        text += f"say which is which, as in {' '.join(reversed(flags))}"
        if lengths := [name for name in self.lacks(found) if standard_unit(name) == "m"]:
            text += f". If the unit is not metres, add it, as in {stem(lengths[0])}_cm=HEADING"
        if "range" in lacking and "angle_deg" in self.optional:
            text += ". A column may hold a range or an angle: for an angle, --column angle=HEADING"
        if self.aps and "ap" in lacking:
            text += (
                f". If each AP has a column of its own, map each: --column {self.aps[0]}=HEADING"
            )
        return text

    def _choice(self, choice: str) -> tuple[str, str | None, str]:
        """The column, the unit and the heading in `NAME[_UNIT][=HEADING]`."""
        given, _, heading = choice.partition("=")
        names = {stem(name): name for name in (*self.needed, *self.optional)}
        for called, name in ({ap: ap_column(ap) for ap in self.aps} | names).items():
            before, _, last = given.strip().rpartition("_")
            unit = unit_named(last.lower(), standard_unit(name))
            if folded(given.strip()) == folded(called) and heading:
                return name, None, heading.strip()
            if unit and folded(before) == folded(called):
                return name, unit, heading.strip()
        known = [*names, *self.aps, *(self.ues or ())]
        raise RflocError(
            f"--column {quoted(choice)} is none of NAME=HEADING, NAME_UNIT=HEADING and NAME_UNIT, "
            f"as in time=stamp or time_ms. For NAME, {suggest(given, known)}"
        )

    def _rivals(
        self, headings: list[tuple[int, str, list[str]]]
    ) -> Iterator[tuple[str, list[Column]]]:
        """Each column's name, with the headings that fit it equally well; the best fits first."""
        for name in (*self.needed, *self.optional):
            standard = standard_unit(name)
            parsed = [(i, cell, *split_unit(parts, standard)) for i, cell, parts in headings]
            for called in (stem(name), *SYNONYMS.get(stem(name), ())):
                synonym = called != stem(name)
                fits = [
                    Column(index, cell, unit, synonym=synonym)
                    for index, cell, parts, unit in parsed
                    if "_".join(parts) == called
                ]
                yield name, [column for column in fits if column.unit == standard]
                yield name, [column for column in fits if column.unit]
                # A bare "angle" may be any angle, and a bare "distance" any distance.
                if standard != "deg" and not (synonym and name == "range_m"):
                    yield name, fits
        by_id: dict[str, list[Column]] = {}
        by_words: dict[str, list[Column]] = {}
        for index, cell, parts in headings if self.aps else ():
            rest, unit = split_unit(parts, "m")
            by_id.setdefault(folded(cell), []).append(Column(index, cell))
            by_words.setdefault(_ap_key(rest), []).append(Column(index, cell, unit))
        yield from ((ap_column(ap), by_id.get(folded(ap), [])) for ap in self.aps)
        for ap in self.aps:
            yield ap_column(ap), by_words.get(_ap_key(words(ap)) or ap, [])
        for ap, kind in product(self.aps, ("anchor", "ap")):
            yield ap_column(ap), by_words.get(kind + _ap_key(words(ap)), [])


def ap_column(ap_id: str) -> str:
    """The name of the column that holds one AP's ranges."""
    return f"{ap_id} range_m"


def standard_unit(name: str) -> str:
    """The unit that ends a column's name, or "" if the column is read in no other."""
    unit = name.rpartition("_")[2]
    return unit if unit in PER_STANDARD and not name.endswith("_per_s") else ""


def stem(name: str) -> str:
    return name.rpartition("_")[0] if standard_unit(name) else name


def words(cell: str) -> list[str]:
    """`Time (s)`, `TIME_S`, `timeS` and `# time_s` all give time and s."""
    plain = unicodedata.normalize("NFKC", cell).replace("°", " deg")
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=^[XYZ])(?=M$)", " ", plain)
    return re.findall(r"[^\W_]+", spaced.lower())


def split_unit(parts: list[str], standard: str) -> tuple[list[str], str | None]:
    """A heading's words without the unit that ends them, and that unit."""
    if len(parts) > 1 and (unit := unit_named(parts[-1], standard)):
        return parts[: -2 if parts[-2] == "in" else -1], unit
    return parts, None


def shown(cells: Sequence[str]) -> str:
    return some([quoted(cell.strip()) for cell in cells if cell.strip()], SHOWN_HEADINGS)


def _free(cells: Sequence[str], found: Mapping[str, Column]) -> list[str]:
    taken = {column.index for column in found.values()}
    return [cell.strip() for index, cell in enumerate(cells) if index not in taken]


def _hinted(name: str, cells: Sequence[str]) -> list[str]:
    hint = _HINTS.get(name, f"^{name}$")
    return [cell for cell in cells if any(re.search(hint, word) for word in words(cell))]


def _ap_key(parts: list[str]) -> str:
    return "".join(part for part in parts if part not in _RANGE_WORDS)
