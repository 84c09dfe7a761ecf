"""A study's journal: a line that gives its settings, then a JSON line for each finished trial."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

import msgspec

import rfloc
from rfloc.base.errors import RflocError
from rfloc.files.output import Closing, GrowingFile
from rfloc.study.trial import Score

JOURNAL = "trials.jsonl"
JOURNAL_VERSION = 1
SPARE_LINE_BYTES = 1 << 24  # room for another study's settings, so that the difference is named
SCORE_BYTES = 1024  # at most, with the longest names

Key = tuple[int, int]  # the case's number, and how far the trial's seed is past the site's


class _Header(msgspec.Struct):
    format: Literal["rfloc-study"]
    version: int
    release: str = ""
    settings: dict[str, Any] = {}


class _Entry(msgspec.Struct):
    case: int
    draw: int
    scores: list[Score]


class Journal(Closing):
    """Opens the folder's journal, or starts one. A trial has `most_scores` at most.

    Attributes:
        done: The scores so far.
        release: The release of rfloc that started it.
    """

    def __init__(self, folder: Path, settings: dict[str, Any], most_scores: int = 0) -> None:
        self.done: dict[Key, list[Score]] = {}
        self._path = path = folder / JOURNAL
        if folder.exists() and not folder.is_dir():
            raise RflocError(f"{folder} is a file; give the name of a folder")
        if not path.exists() and (other := next(filter(_is_result, folder.glob("*")), None)):
            raise RflocError(
                f"{folder} holds {other.name} but no study's journal; choose a new folder"
            )
        header = _Header("rfloc-study", JOURNAL_VERSION, rfloc.__version__, settings)
        line = msgspec.json.encode(header) + b"\n"
        self.release, whole = header.release, 0
        if path.exists():
            with path.open("rb") as file:
                whole = self._read(file, line, most_scores)
        self._file = GrowingFile(path, keep=whole if path.exists() else None, exclusive=True)
        if not whole:
            self._file.append(line)

    def add(self, key: Key, scores: list[Score]) -> None:
        self._file.append(msgspec.json.encode(_Entry(*key, scores)) + b"\n")
        self.done[key] = scores

    def close(self) -> None:
        self._file.close()

    def _read(self, file: IO[bytes], header: bytes, most_scores: int) -> int:
        """Returns how many bytes are whole lines: a kill may have torn the last."""
        first = file.readline(len(header) + SPARE_LINE_BYTES)
        if first.endswith(b"\n") or not header.startswith(first):
            self._check_header(first, msgspec.json.decode(header, type=_Header).settings)
        if not first.endswith(b"\n"):
            return 0
        whole = len(first)
        lines = _whole_lines(file, SPARE_LINE_BYTES + most_scores * SCORE_BYTES)
        for number, line in enumerate(lines, 2):
            try:
                entry = msgspec.json.decode(line, type=_Entry)
            except (ValueError, msgspec.DecodeError, RecursionError) as error:
                raise RflocError(
                    f"{self._path}: line {number} is damaged ({error}); delete that line, and its "
                    "trial is run again"
                ) from None
            self.done[entry.case, entry.draw] = entry.scores
            whole = file.tell()
        return whole

    def _check_header(self, line: bytes, settings: dict[str, Any]) -> None:
        try:
            theirs = msgspec.json.decode(line, type=_Header)
        except (ValueError, msgspec.DecodeError, RecursionError):
            raise RflocError(
                f"{self._path} is not a study's journal; choose another folder"
            ) from None
        if theirs.version > JOURNAL_VERSION:
            raise RflocError(
                f"{self._path} is a journal of version {theirs.version}, but this rfloc knows "
                f"{JOURNAL_VERSION} at most; upgrade rfloc"
            )
        self.release = theirs.release
        for name, value in settings.items():
            if theirs.settings.get(name) != value:
                raise RflocError(
                    f"{self._path.parent} holds a study that differs in its {name}; to go on with "
                    "that one, give the settings it had, or else choose another folder"
                )


def _whole_lines(file: IO[bytes], limit: int) -> Iterator[bytes]:
    """Those that have an end. A longer one than `limit` comes as empty, which is no entry."""
    too_long = False
    for piece in iter(partial(file.readline, limit), b""):
        if piece.endswith(b"\n"):
            yield b"" if too_long else piece
        too_long = not piece.endswith(b"\n")


def _is_result(path: Path) -> bool:
    """Whether a file is of a kind that a study writes, and might replace."""
    return path.suffix in (".csv", ".png")
