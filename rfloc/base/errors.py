"""The one error that rfloc raises on purpose."""

import difflib
from collections.abc import Iterable


class RflocError(Exception):
    """Something the user can mend. The message names the thing, the cause and the remedy."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    if nearest := difflib.get_close_matches(str(name), choices, n=1):
        return f'did you mean "{nearest[0]}"?'
    if not choices:
        return "there are none to choose from"
    more = ", ..." if len(choices) > 12 else ""
    return f"choose from {', '.join(choices[:12])}{more}"
