"""A study's journal: a line that gives its settings, then a JSON line for each finished trial."""

import fcntl
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import msgspec

from rfloc.errors import RflocError
from rfloc.output import Closing, GrowingFile
from rfloc.study.trial import Score

JOURNAL = "trials.jsonl"
JOURNAL_VERSION = 1

Key = tuple[int, int]  # the case's number, and how far the trial's seed is past the site's


class _Header(msgspec.Struct):
    format: Literal["rfloc-study"]
    version: int
    settings: dict[str, Any] = {}


class _Entry(msgspec.Struct):
    case: int
    draw: int
    scores: list[Score]


class Journal(Closing):
    """Opens the folder's journal, or starts one. `done` holds the scores so far."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self.done: dict[Key, list[Score]] = {}
        self._path = path = folder / JOURNAL
        if folder.exists() and not folder.is_dir():
            raise RflocError(f"{folder} is a file; give the name of a folder")
        folder.mkdir(parents=True, exist_ok=True)
        header = msgspec.json.encode(_Header("rfloc-study", JOURNAL_VERSION, settings)) + b"\n"
        with ExitStack() as stack:
            locked = stack.enter_context(path.open("a+b"))
            try:
                fcntl.flock(locked, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RflocError(
                    f"another study is running in {folder}; wait for it, or choose another folder"
                ) from None
            locked.seek(0)
            text = locked.read()
            whole = text.rfind(b"\n") + 1  # a kill may have torn the last line
            if whole or not header.startswith(text):
                self._read(text[:whole].splitlines() or [text], header)
            self._file = stack.enter_context(GrowingFile(path, keep=whole))
            if not whole:
                self._file.append(header)
            self._stack = stack.pop_all()

    def add(self, key: Key, scores: list[Score]) -> None:
        self._file.append(msgspec.json.encode(_Entry(*key, scores)) + b"\n")
        self.done[key] = scores

    def close(self) -> None:
        self._stack.close()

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
        for name, value in settings.items():
            if theirs.settings.get(name) != value:
                raise RflocError(
                    f"{self._path.parent} holds a study that differs in its {name}; to go on with "
                    "that one, give the settings it had, or else choose another folder"
                )
