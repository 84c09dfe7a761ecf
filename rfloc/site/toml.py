"""Find the keys in TOML without parsing it: to hold it to limits first, and to change one value.

tomllib's memory grows with the square of a dotted key's parts, and by 700 bytes for each table.
"""

import json
import re
import tomllib
from itertools import islice
from typing import Any

from rfloc.base.errors import RflocError

MAX_KEY_PARTS = 16  # a site's deepest key has 3
MAX_KEYS = 200_000  # each part counts. The largest site, with every key given, has half as many
MAX_WORD_CHARS = 10_000  # of a key or a number. tomllib takes 100 bytes for each digit

# A string that is not closed ends with its line or its text, so that nothing is scanned twice.
_LONG_STRING = r'''"""(?:[^"\\]|\\.?|"(?!""))*+"{0,5}''' + r"""|'''(?:[^']|'(?!''))*+'{0,5}"""
_STRING = r"""(?:"(?:[^"\\\n]|\\[^\n]?)*+"?|'[^'\n]*+'?)"""
_PART = re.compile(rf"[\w-]++|{_STRING}", re.ASCII)
_TOKEN = re.compile(
    rf"\#[^\n]*+|{_LONG_STRING}|(?P<table>^[ \t]*+\[\[?[ \t]*+(?!\"\"\"|'''))?"
    rf"(?P<name>(?:{_PART.pattern})(?:[ \t]*+\.[ \t]*+(?:{_PART.pattern}))*+)"
    rf"(?:(?P<equals>[ \t]*+=[ \t]*+)(?P<text>{_LONG_STRING}|{_STRING})?|(?P<closed>[ \t]*+\]))?",
    re.ASCII | re.DOTALL | re.MULTILINE,
)


def parse_toml(text: str) -> dict[str, Any]:
    """`tomllib.loads`, with its errors. What is over a limit raises RflocError, with the line."""
    keys = 0
    for token in _TOKEN.finditer(text):
        if not token["name"]:
            continue
        parts = [part[0] for part in islice(_PART.finditer(token["name"]), MAX_KEY_PARTS + 1)]
        keys += len(parts) if token["equals"] or (token["table"] and token["closed"]) else 0
        if len(parts) > MAX_KEY_PARTS:
            fault = f"has over {MAX_KEY_PARTS} names joined by dots; write a key as in radio.driver"
        elif any(len(part) > MAX_WORD_CHARS and part[0] not in "\"'" for part in parts):
            fault = f"has a key or a number that is too long, over {MAX_WORD_CHARS:,} characters; "
            fault += "shorten it"
        elif keys > MAX_KEYS:
            fault = f"passes the limit of {MAX_KEYS:,} keys; check that it is the right file"
        else:
            continue
        line = text.count("\n", 0, token.start()) + 1
        raise RflocError(f"line {line} {fault}")
    return tomllib.loads(text)


def with_text(text: str, key: str, value: str) -> str:
    """Valid TOML with another string under each key of this name. Comments and layout are kept."""

    def changed(token: re.Match[str]) -> str:
        if token["text"] and _PART.findall(token["name"])[-1].strip("\"' ").lower() == key:
            return token[0].removesuffix(token["text"]) + json.dumps(value, ensure_ascii=False)
        return token[0]

    return _TOKEN.sub(changed, text)
