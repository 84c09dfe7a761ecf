"""The schema's types and keys in plain words, for messages about a site file."""

from collections.abc import Iterator
from typing import Any

from msgspec import inspect as types

from rfloc.base.errors import suggest
from rfloc.base.text import quoted
from rfloc.site.schema import Site


def advice(key: str, kind: types.StructType) -> str:
    """For an unknown key: the one that was meant, or the table that it belongs in."""
    known = [field.encode_name for field in kind.fields]
    if with_unit := [name for name in known if name.startswith(f"{key}_")]:
        return f'did you mean "{with_unit[0]}"?'
    if homes := list(dict.fromkeys(_homes(key, types.type_info(Site), ""))):
        return f"it belongs {' or '.join(homes)}"
    return suggest(key, known)


def _homes(key: str, kind: types.Type, name: str) -> Iterator[str]:
    listed = isinstance(kind, types.VarTupleType)
    kind = kind.item_type if isinstance(kind, types.VarTupleType) else kind
    for field in kind.fields if isinstance(kind, types.StructType) else ():
        if field.encode_name == key:
            yield f"in {f'[[{name}]]' if listed else f'[{name}]'}" if name else "at the top level"
        yield from _homes(key, field.type, f"{name}.{field.encode_name}".lstrip("."))


def wanted(kind: types.Type, key: str = "") -> str:
    """A type in plain words."""
    match kind:
        case types.Metadata(type=inner):
            return wanted(inner, key)
        case types.UnionType():
            return " or ".join(wanted(option, key) for option in options(kind))
        case types.IntType() | types.FloatType():
            limits = {"from": kind.ge, "above": kind.gt, "up to": kind.le, "below": kind.lt}
            span = "".join(f" {word} {at:g}" for word, at in limits.items() if at is not None)
            return f"a {'whole ' * isinstance(kind, types.IntType)}number{span}"
        case types.LiteralType():
            return " or ".join(map(shown, kind.values))
        case types.StrType():
            size = f" of {kind.min_length or 0} to {kind.max_length} characters"
            return f"text{size * bool(kind.max_length)} in quotation marks"
        case types.TupleType():
            return f"{len(kind.item_types)} values in [brackets], with points for decimals"
        case types.VarTupleType(item_type=item):
            count = f"{kind.min_length or 0} to {kind.max_length} " * bool(kind.max_length)
            if isinstance(item, types.StructType):
                return f"{count}tables, each headed [[{key}]]"
            return f"{count}values in [brackets], each {wanted(item)}"
        case types.StructType():
            names = [field.encode_name for field in kind.fields[:2]]
            return f"a table{f' headed [{key}]' * bool(key)} with keys such as {', '.join(names)}"
    return "true or false" if isinstance(kind, types.BoolType) else "a table"


def shown(value: Any) -> str:
    """A value as TOML spells it, or its kind if it is long."""
    match value:
        case str():
            return quoted(value)
        case dict():
            return "a single table"
        case list() if len(value) > 8 or any(isinstance(item, list | dict) for item in value):
            return f"a list of {len(value)}"
        case list():
            return f"[{', '.join(map(shown, value))}]"
        case int() if abs(value) > 10**30:
            return "so long a number"
    return str(value).lower()


def options(kind: types.UnionType) -> list[types.Type]:
    """A union's types that TOML can express: it has no null."""
    return [option for option in kind.types if not isinstance(option, types.NoneType)]
