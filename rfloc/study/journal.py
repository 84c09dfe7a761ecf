"""A study's journal: a line that gives its settings, then a JSON line for each finished trial."""

from pathlib import Path
from typing import Any, Literal

import msgspec

import rfloc
from rfloc.base.errors import RflocError
from rfloc.files.output import Closing, GrowingFile
from rfloc.study.trial import Score

JOURNAL = "trials.jsonl"
JOURNAL_VERSION = 1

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
    """Opens the folder's journal, or starts one.

    Attributes:
        done: The scores so far.
        release: The release of rfloc that started it.
    """

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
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
        text = path.read_bytes() if path.exists() else b""
        whole = text.rfind(b"\n") + 1  # a kill may have torn the last line
        self.release = header.release
        if whole or not line.startswith(text):
            self._read(text[:whole].splitlines() or [text], line)
        self._file = GrowingFile(path, keep=whole if path.exists() else None, exclusive=True)
        if not whole:
            self._file.append(line)

    def add(self, key: Key, scores: list[Score]) -> None:
        self._file.append(msgspec.json.encode(_Entry(*key, scores)) + b"\n")
        self.done[key] = scores

    def close(self) -> None:
        self._file.close()

    def _read(self, lines: list[bytes], header: bytes) -> None:
        self._check_header(lines[0], msgspec.json.decode(header, type=_Header).settings)
        for number, line in enumerate(lines[1:], 2):
            try:
                entry = msgspec.json.decode(line, type=_Entry)
            except (ValueError, msgspec.DecodeError, RecursionError) as error:
                raise RflocError(
                    f"{self._path}: line {number} is damaged ({error}); delete that line, and its "
                    "trial is run again"
                ) from None
            self.done[entry.case, entry.draw] = entry.scores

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


def _is_result(path: Path) -> bool:
    """Whether a file is of a kind that a study writes, and might replace."""
    return path.suffix in (".csv", ".png")
