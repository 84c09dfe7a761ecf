"""What the lines above a header say: a unit, a frame rate, and whose columns are whose.

Motion capture repeats X, Y and Z for each body, and tells them apart in the lines above:

    Length Units,Millimeters            Objects
    ,Name,tag,tag,tag,tag,...           100
    ,,Rotation,...,Position,...         ,,Global Angle tag:tag,,,,,
    Frame,Time,X,Y,Z,W,X,Y,Z            Frame,Sub Frame,RX,RY,RZ,TX,TY,TZ
"""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

from rfloc.base.text import folded, quoted, some
from rfloc.files.tables.headings import Column, Form, standard_unit, words
from rfloc.files.tables.units import unit_named

AXES = ("x_m", "y_m", "z_m")

_FRAME = re.compile(r"frames?( (number|no|id|index))?")
_RATE = re.compile(r"([1-9][0-9]{0,4}(?:[.,][0-9]+)?) ?(?:hz|fps)?", re.IGNORECASE)
_POSITION = frozenset({"position", "translation"})
_NO_POSITION = frozenset({"rotation", "orientation", "velocity", "acceleration"})
# Vicon writes an object as "Global Angle tag:tag".
_NAME = re.compile(r"(?:global angle(?: \(.*?\))? )?(.*?)(?::\1)?", re.IGNORECASE | re.DOTALL)

Lines: TypeAlias = Sequence[Sequence[str]]
Columns: TypeAlias = dict[str, Column]


def with_stated(columns: Columns, cells: Sequence[str], above: Lines) -> Columns:
    """With the unit of length that a title states, and with frames for times if it has a rate."""
    stated = {" ".join(words(key)): value for line in above for key, value in pairwise(line)}
    unit = unit_named(stated.get("length units", "").lower(), "m")
    columns = {
        name: replace(column, unit=column.unit or unit) if standard_unit(name) == "m" else column
        for name, column in columns.items()
    }
    # Vicon's rate has a line to itself, and its frames count from 1.
    rates = [(stated.get(key, ""), 0) for key in ("export frame rate", "frame rate")]
    rates += [(line[0], 1) for line in reversed(above) if line and not any(line[1:])]
    frames = [
        (float(m[1].replace(",", ".")), n) for text, n in rates if (m := _RATE.fullmatch(text))
    ]
    for index, cell in enumerate(cells if frames else ()):
        time = columns.get("time_s", Column(index, cell.strip()))
        if time.index == index and not time.unit and _FRAME.fullmatch(" ".join(words(cell))):
            return columns | {"time_s": replace(time, frames=frames[0])}
    return columns


def bodies_in(
    cells: Sequence[str], above: Lines, form: Form, choices: Sequence[str]
) -> tuple[dict[str, Columns], set[str]]:
    """Each body's axes by its name, and the names of those that are mere markers."""
    upper = [line for line in above if _qualifies(line)]
    labels = [*zip(*(_filled(line, len(cells)) for line in upper), strict=True)]
    naming = [at for at, line in enumerate(upper) if "name" in map(folded, line)]
    has_position = any(_POSITION & {*map(folded, each)} for each in labels)
    bodies, markers = dict[str, Columns](), set[str]()
    for label in dict.fromkeys(labels):
        kinds = {*map(folded, label)}
        if kinds & _NO_POSITION or (has_position and not kinds & _POSITION):
            continue
        # X' is a speed.
        own = [
            c if at == label and "'" not in c else "" for c, at in zip(cells, labels, strict=True)
        ]
        axes = {name: c for name, c in form.match(own, choices).items() if name in AXES}
        names = [label[at] for at in naming] or [n for n in label if folded(n) not in _POSITION]
        is_whole = axes.keys() >= {*AXES[:2]}
        is_spread = any(
            labels.count(label) > line.count(word) > 0
            for word, line in zip(label, upper, strict=True)
        )
        if axes and is_spread and not is_whole:
            return {}, set()  # the names stand in the wrong places, and would mix bodies
        if is_whole and not any(column.twice for column in axes.values()):
            match = _NAME.fullmatch(names[-1] if names else "")
            name = match[1] if match and match[1] not in bodies else " ".join(label)
            bodies[name] = axes
            if any(kind.endswith("marker") for kind in kinds - {folded(name)}):
                markers.add(name)
    return bodies, markers


def bodies_of(
    ues: Sequence[str], names: Collection[str], markers: set[str], chosen: Mapping[str, str]
) -> dict[str, str]:
    """By UE, the name of its body.

    Raises:
        ValueError: If that cannot be told.
    """
    whole = [name for name in names if name not in markers] or [*names]
    listed = some([quoted(name) for name in dict.fromkeys([*whole, *names])], 20)
    found = {}
    for ue in ues or whole:
        wanted = folded(chosen.get(ue, ue))
        same = [name for name in names if folded(name) == wanted]
        same = same or [name for name in whole if wanted in folded(name).split(":")]
        if len(same) == 1:
            found[ue] = same[0]
        elif ue in chosen:
            raise ValueError(f"it has no one body {quoted(chosen[ue])}; choose from {listed}")
    if not found and len(whole) == len(ues) == 1:
        return {ues[0]: whole[0]}
    if not found:
        raise ValueError(
            f"it has columns for the bodies {listed}, and none is named as a UE of the site is; "
            f"say which is the UE's, as in --column {shlex.quote(f'{ues[0]}={whole[0]}')}"
        )
    return found


def _filled(line: Sequence[str], width: int) -> list[str]:
    """A word holds for the blank cells to its right."""
    filled = [""]
    for cell in [*line, *[""] * width][:width]:
        filled.append(cell or filled[-1])
    return filled[1:]


def _qualifies(line: Sequence[str]) -> bool:
    """Whether a line stands over runs of columns, as no title or list of settings does."""
    return any(line[1:]) and (not all(line[:2]) or any(a and a == b for a, b in pairwise(line)))
