"""Turn `KEY=VALUE,VALUE` into the cases of a study: one for each combination of values."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from rfloc.base.errors import RflocError
from rfloc.base.text import quoted
from rfloc.simulation.scenes import Scene
from rfloc.site.convert import convert
from rfloc.site.schema import Site
from rfloc.site.toml import parse_toml
from rfloc.study.experiment import Case, Study, label_text

METHOD = "method"
NODE_TABLES = "ap", "ue", "beacon"
MAX_CASES = 1000

Table = dict[str, Any]


def sweep_study(site: Site, varied: Sequence[str], scene: Scene, seeds: int, epochs: int) -> Study:
    """Check every case as a site file would be. Paths in values start at the working folder."""
    axes: dict[str, dict[str, Any]] = {}
    for key, values in map(parse_axis, varied):
        if key.lower() in map(str.lower, axes):
            raise RflocError(f"{key} is varied twice; give all of its values at once")
        axes[METHOD if key.lower() == METHOD else key] = values
    methods = tuple(axes.pop(METHOD, ["default"]))
    return Study(sweep_cases(site, axes), methods, scene, seeds, epochs)


def sweep_cases(site: Site, axes: dict[str, dict[str, Any]]) -> tuple[Case, ...]:
    """One for each combination of the keys' values, which are given by their labels."""
    if (count := math.prod(map(len, axes.values()))) > MAX_CASES:
        raise RflocError(
            f"these values make {count} combinations, over the limit of {MAX_CASES}; give fewer"
        )
    cases = []
    for chosen in itertools.product(*axes.values()):
        labels = dict(zip(axes, chosen, strict=True))
        try:
            changed = _changed(site, {key: axes[key][label] for key, label in labels.items()})
        except RflocError as error:
            raise RflocError(f"with {label_text(labels)}: {error}") from None
        cases.append(Case(labels, changed))
    return tuple(cases)


def parse_axis(text: str) -> tuple[str, dict[str, Any]]:
    """A key, and its values by their labels. They are TOML, but words need no quotation marks."""
    key, _, listed = (part.strip() for part in text.partition("="))
    try:
        values = parse_toml(f"values = [{listed}]")["values"]
    except (RflocError, ValueError, RecursionError):
        values = [word.strip() for word in listed.split(",")]
    if not key or not values or "" in values:
        raise RflocError(
            f"--vary {quoted(text)} lacks a key or a value; write it like ap.antennas=1,2,4"
        )
    labelled = {label_of(value): value for value in values}
    if len(labelled) < len(values):
        raise RflocError(f"--vary {quoted(text)} has a value twice; give each once")
    return key, labelled


def label_of(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _changed(site: Site, values: dict[str, Any]) -> Site:
    table = _without_unset(msgspec.json.decode(msgspec.json.encode(site)))
    for key, value in values.items():
        sections, names = _sections(table, key)
        for section in sections:
            for name in names[:-1]:
                if not isinstance(section := section.setdefault(name, {}), dict):
                    raise RflocError(f"{name} has no keys of its own; end the key there")
            section[names[-1]] = value
    return convert(table, Site, Path.cwd())


def _sections(table: Table, key: str) -> tuple[list[Table], list[str]]:
    """The tables that a key starts in, and the names that lead on from there."""
    if "." not in key and key.lower() not in table:
        raise RflocError("name its table too, as in ap.antennas or signal.subcarriers")
    kind, _, rest = key.partition(".")
    if (kind := kind.lower()) not in NODE_TABLES or not rest:
        return [table], key.lower().split(".")
    if not (nodes := table[kind]):
        raise RflocError(f"the site has no {kind}; add a [[{kind}]] table")
    for node in sorted(nodes, key=lambda node: -len(node["id"])):  # an id may hold dots
        if rest.startswith(f"{node['id']}."):
            return [node], rest.removeprefix(f"{node['id']}.").lower().split(".")
    return nodes, rest.lower().split(".")


def _without_unset(value: Any) -> Any:
    """TOML has no null: such a key is left out."""
    if isinstance(value, dict):
        return {key: _without_unset(each) for key, each in value.items() if each is not None}
    return list(map(_without_unset, value)) if isinstance(value, list) else value
