"""Turn parsed TOML into the schema's sections, and say what is wrong in the user's terms.

This follows msgspec's description of the types, so a new section or key needs nothing here.
"""

import os
import re
import sys
from dataclasses import dataclass, replace
from operator import ge, gt, le, lt
from pathlib import Path
from typing import Any, TypeVar, cast

from msgspec import inspect as types

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import quoted
from rfloc.site.section import Section
from rfloc.site.wording import advice, options, shown, wanted

SectionT = TypeVar("SectionT", bound=Section)

_QUOTED_NUMBER = re.compile(r"\s*[+-]?[0-9]{1,20}(\.[0-9]+)?([eE][+-]?[0-9]{1,3})?\s*")


def convert(table: dict[str, Any], section: type[SectionT], folder: Path) -> SectionT:
    """Check a table against a section's type. Relative paths in it start at `folder`."""
    return cast(SectionT, _value(table, types.type_info(section), _Place(folder)))


@dataclass(frozen=True)
class _Place:
    """Where a value stands: in which node, such as `ap "ap3"`, and under which keys."""

    folder: Path
    node: str = ""
    key: str = ""

    def under(self, key: str) -> "_Place":
        return replace(self, key=f"{self.key}.{key}" if self.key else key)

    def error(self, message: str) -> RflocError:
        return RflocError(": ".join(filter(None, (self.node, self.key, message))))

    def refuse(self, value: Any, kind: types.Type) -> RflocError:
        return self.error(f"{shown(value)} does not fit; give {wanted(kind)}")


def _value(value: Any, kind: types.Type, place: _Place) -> Any:
    match kind:
        case types.Metadata(type=inner, extra=extra):
            value = _value(value, inner, place)
            is_path = extra and extra.get("path")
            return _path(value, place) if is_path else value
        case types.UnionType():
            return _one_of(value, kind, place)
        case types.StructType() if isinstance(value, dict):
            return _section(value, kind, place)
        case types.TupleType() | types.VarTupleType():
            return _array(value, kind, place)
        case types.DictType() if isinstance(value, dict):
            return {k: _value(v, kind.value_type, place.under(k)) for k, v in value.items()}
        case types.IntType() | types.FloatType():
            return _number(value, kind, place)
        case types.LiteralType():
            return _choice(value, kind, place)
        case types.StrType() if isinstance(value, str) and _length_fits(value, kind):
            return value
        case types.BoolType() if isinstance(value, bool):
            return value
    raise place.refuse(value, kind)


def _section(table: dict[str, Any], kind: types.StructType, place: _Place) -> Any:
    fields = {field.encode_name: field for field in kind.fields}
    values: dict[str, Any] = {}
    for key, value in table.items():
        if (field := fields.get(key.strip().lower())) is None:
            raise place.error(f"unknown key {quoted(key)}; {advice(key.lower(), kind)}")
        if field.name in values:
            raise place.error(f"{field.encode_name} is there twice, in two letter cases; keep one")
        values[field.name] = _value(value, field.type, place.under(field.encode_name))
    for key, field in fields.items():
        if field.required and field.name not in values:
            raise place.error(f"{key} is missing; give {wanted(field.type, key)}")
    try:
        return kind.cls(**values)
    except (ValueError, TypeError) as error:
        raise place.error(str(error)) from None


def _array(value: Any, kind: types.TupleType | types.VarTupleType, place: _Place) -> Any:
    if isinstance(kind, types.TupleType):
        if not isinstance(value, list) or len(value) != len(kind.item_types):
            raise place.refuse(value, kind)
        return tuple(_value(*pair, place) for pair in zip(value, kind.item_types, strict=True))
    if not isinstance(value, list) or not _length_fits(value, kind):
        raise place.error(f"{shown(value)} does not fit; give {wanted(kind, place.key)}")
    if isinstance(kind.item_type, types.TupleType) and not any(isinstance(v, list) for v in value):
        raise place.error(
            f"{shown(value)} does not fit; give {wanted(kind)}. Brackets round it may be missing"
        )
    if place.node or not isinstance(kind.item_type, types.StructType):
        return tuple(_value(item, kind.item_type, place) for item in value)
    return tuple(
        _value(item, kind.item_type, _Place(place.folder, f"{place.key} {_node_name(item, count)}"))
        for count, item in enumerate(value, 1)
    )


def _node_name(item: Any, count: int) -> str:
    given = item.items() if isinstance(item, dict) else ()
    ids = (quoted(name) for key, name in given if key.lower() == "id" and isinstance(name, str))
    return next(ids, f"number {count}")


def _number(value: Any, kind: types.IntType | types.FloatType, place: _Place) -> float:
    number = float(value) if isinstance(value, str) and _QUOTED_NUMBER.fullmatch(value) else value
    if isinstance(number, float) and number.is_integer() and isinstance(kind, types.IntType):
        number = int(number)
    whole = isinstance(kind, types.IntType)
    limits = ((ge, kind.ge), (gt, kind.gt), (le, kind.le), (lt, kind.lt))
    if (
        type(number) in ((int,) if whole else (int, float))
        and abs(number) <= sys.float_info.max
        and all(holds(number, limit) for holds, limit in limits if limit is not None)
    ):
        return int(number) if whole else float(number)
    raise place.refuse(value, kind)


def _choice(value: Any, kind: types.LiteralType, place: _Place) -> Any:
    for choice in kind.values:
        if type(value) is type(choice) and str(value).strip().lower() == str(choice).lower():
            return choice
    if isinstance(value, str):
        hint = suggest(value.lower(), map(str, kind.values))
        raise place.error(f"{quoted(value)} is not known; {hint}")
    raise place.refuse(value, kind)


def _one_of(value: Any, kind: types.UnionType, place: _Place) -> Any:
    kinds = options(kind)
    if isinstance(value, dict):  # only a table can take it, and knows best what is wrong
        kinds = [each for each in kinds if isinstance(each, types.StructType)] or kinds
    for option in kinds:
        try:
            return _value(value, option, place)
        except RflocError:
            if len(kinds) == 1:
                raise
    raise place.refuse(value, kind)


def _path(value: str, place: _Place) -> str:
    if not value.isprintable():
        raise place.error(f"{quoted(value)} has a control character; use forward slashes")
    return str(place.folder / os.path.expanduser(value))  # noqa: PTH111 (pathlib's can raise)


def _length_fits(value: str | list[Any], kind: types.StrType | types.VarTupleType) -> bool:
    return (kind.min_length or 0) <= len(value) <= (kind.max_length or len(value))
