"""Walk a JSON object of any length in constant memory: SigMF metadata grows with its recording.

ijson 3.6 does this in half the time (2 s for a day's captures), but it raises one error, with no
line number, both for a file that was cut short and for one that is broken. The first must replay
and the second must not. It also refuses a whole file for a NaN or a last comma in any field.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

MAX_VALUE_CHARS = 1 << 22  # of SigMF's `global`, or of one capture or annotation

_SPACE = re.compile(r"\s*")
_DECODER = json.JSONDecoder()


class CutShortError(ValueError):
    """The text ends before the object does."""


def entries(pieces: Iterator[str]) -> Iterator[tuple[str, Any]]:
    """Each (key, value) of the top-level object. An array comes as one pair for each element.

    Raises:
        ValueError: If it is not JSON. The message gives the line.
    """
    cursor = _Cursor(pieces)
    cursor.expect("{")
    for _ in cursor.items("}"):
        key = str(cursor.value())
        cursor.expect(":")
        if cursor.take("["):
            yield from ((key, cursor.value()) for _ in cursor.items("]"))
        else:
            yield key, cursor.value()


class _Cursor:
    """A place in the text, with only what lies just ahead of it in memory."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces, self._text, self._at, self._lines_before = pieces, "", 0, 0

    def items(self, closer: str) -> Iterator[None]:
        """Stop before each item of a list, then step past its end."""
        while not self.take(closer):
            yield
            if not self.take(","):
                self.expect(closer)
                return

    def take(self, mark: str) -> bool:
        found = self._peek() == mark
        self._at += found
        return found

    def expect(self, mark: str) -> None:
        if not self.take(mark):
            raise self._broken(f"expected {mark}", self._at)

    def value(self) -> Any:
        self._peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except RecursionError:
                raise self._broken("nested too deeply", self._at) from None
            except json.JSONDecodeError as error:
                if len(self._text) - self._at > MAX_VALUE_CHARS:
                    cause = f"{error.msg}, or a value over {MAX_VALUE_CHARS} characters"
                    raise self._broken(cause, error.pos) from None
                if self._more():
                    continue
                if "}" not in self._text[error.pos :].rstrip("]} \n\0"):
                    raise CutShortError("it is cut short") from None
                raise self._broken(error.msg, error.pos) from None
            # A number at the end of the text so far may go on in the next piece.
            if len(self._text) - end > 2 or not self._more():
                self._at = end
                return value

    def _peek(self) -> str:
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._at = space.end()
            if self._at < len(self._text):
                return self._text[self._at]
            if not self._more():
                raise CutShortError("it is cut short")

    def _more(self) -> bool:
        """Read on, at least doubling what lies ahead, so that a long value is parsed few times."""
        new = ""
        for piece in self._pieces:
            new += piece.replace("\0", "")  # a power cut can leave zeros in place of the end
            if len(new) > len(self._text) - self._at:
                break
        if new:
            self._lines_before += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + new, 0
        return bool(new)

    def _broken(self, cause: str, at: int) -> ValueError:
        line = self._lines_before + self._text.count("\n", 0, at) + 1
        return ValueError(f"line {line} is not valid JSON ({cause})")
