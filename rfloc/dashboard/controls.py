"""Start a walk or a survey from the page, steer it, and say how it stands.

The work is that of `rfloc calibrate --walk` or `rfloc survey --page`, in a process of its own. So
it holds up no fix, outlasts a restart of the CPU node, and is steered as one from a terminal is.
"""

import logging
import os
import subprocess
import tempfile
import threading
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from typing import IO, Literal, NamedTuple

from msgspec import Struct

from rfloc.base.errors import RflocError
from rfloc.base.modules import start_module
from rfloc.files.output import Closing
from rfloc.files.tables.positions import SURVEY_TABLE
from rfloc.nodes.board import Board
from rfloc.records.activity import MOST_LETTERS, Action, Activity, Kind, Tap
from rfloc.records.report import Count, Sentence

Start = Literal["walk", "survey", "resume"]

log = logging.getLogger(__name__)


def marks_file(site_file: Path) -> Path:
    """Where the user may list the marks for a survey from the page."""
    return site_file.with_suffix(".marks.csv")


class Wish(Struct, forbid_unknown_fields=True):
    """The body of a POST. Without a `turn`, a tap counts for the present one."""

    action: Start | Action
    turn: Count | None = None
    place: Sentence = ""


class _Child(NamedTuple):
    kind: Kind
    process: "subprocess.Popen[bytes]"
    errors: IO[bytes]
    shown: int  # the board's count when it was started


class Controls(Closing):
    """For any thread. `held_file` is where the CPU node keeps its calibration."""

    def __init__(self, board: Board, site_file: Path, held_file: Path) -> None:
        self._board, self._site_file, self._held_file = board, site_file.absolute(), held_file
        self._child: _Child | None = None
        self._lock = threading.RLock()

    def close(self) -> None:
        """A walk is left to outlast a restart. Each point of a survey is on disk already."""
        with self._lock:
            child, activity = self._child, self._activity()
            is_under_way = activity and activity.phase in ("walking", "fitting")
            if child and child.kind == "walk" and is_under_way and child.process.poll() is None:
                log.warning(
                    "the walk goes on as process %d. If no CPU node comes back, it keeps its "
                    "calibration in %s",
                    *(child.process.pid, self._held_file.parent),
                )
                self._child = None
            self._end_child()

    def state(self) -> dict[str, object]:
        """`actions` are all that a POST may ask now."""
        activity = self._activity()
        return {
            "made_s": self._board.notice.made_s,
            "activity": activity,
            "actions": self._actions(activity),
        }

    def follow(self, wish: Wish) -> None:
        """Raises RflocError if this is not the moment for it."""
        with self._lock:
            activity = self._activity()
            if wish.action not in (actions := self._actions(activity)):
                instead = f"ask for one of: {', '.join(actions)}" if actions else "wait for it"
                state = f"a {activity.kind} is {activity.phase}" if activity else "nothing runs"
                raise RflocError(f'"{wish.action}" is not possible now, as {state}; {instead}')
            match wish.action:
                case "walk":
                    self._start("walk", "calibrate", self._site_file, "--walk")
                case "survey" | "resume":
                    self._start_survey(resume=wish.action == "resume")
                case "stop" if activity and activity.phase == "starting":
                    self._end_child()
                case action:
                    assert activity
                    turn = activity.turn if wish.turn is None else wish.turn
                    self._board.tap(Tap(action, turn, wish.place))

    def _activity(self) -> Activity | None:
        """A child speaks for itself once it has reached the CPU node."""
        with self._lock:
            child = self._child
            status = child.process.poll() if child else None
            notice = self._board.notice
            if child is None or notice.shown > child.shown:
                return notice.activity
            if status is None:
                return Activity(child.kind, "starting", actions=("stop",))
            child.errors.seek(0)
            *_, last = "", *child.errors.read().decode(errors="replace").splitlines()
            said = last.removeprefix("rfloc: ") or f"its command ended with status {status}"
            return Activity(child.kind, "failed", said[:MOST_LETTERS])

    def _actions(self, activity: Activity | None) -> tuple[str, ...]:
        if activity and not activity.is_over:
            return activity.actions
        return ("walk", "survey", "resume")[: 2 + bool(self._unfinished())]

    def _surveys(self) -> tuple[list[Path], Path]:
        """The folders of those so far, and of the next."""
        folder, stem = self._held_file.parent, self._site_file.stem
        numbers = list(
            takewhile(lambda n: os.path.lexists(folder / f"{stem}.survey-{n}"), count(1))
        )
        *earlier, new = (folder / f"{stem}.survey-{n}" for n in (*numbers, len(numbers) + 1))
        return earlier, new

    def _unfinished(self) -> Path | None:
        """The newest survey that has gained a mark since the last calibration."""
        for folder in reversed(self._surveys()[0]):
            with suppress(OSError):
                table = folder / SURVEY_TABLE
                is_newer = table.stat().st_mtime > _changed_s(self._held_file)
                if is_newer and len(table.read_bytes().splitlines()) > 1:
                    return folder
        return None

    def _start_survey(self, resume: bool) -> None:
        marks = marks_file(self._site_file)
        own = ("--points", marks) if marks.exists() else ()
        folder = (resume and self._unfinished()) or self._surveys()[1]
        self._start("survey", "survey", self._site_file, "--page", "-o", folder, *own)

    def _start(self, kind: Kind, *words: str | Path) -> None:
        self._end_child()  # one that has stalled
        shown, folder = self._board.notice.shown, self._held_file.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            errors = tempfile.TemporaryFile()  # noqa: SIM115 (a pipe would break when we end)
            process = start_module(
                "rfloc",
                words,
                {},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                cwd=folder,
                process_group=0,  # Ctrl-C is for the CPU node
            )
        except OSError as error:
            raise RflocError(
                f"the CPU node cannot start the {kind}: {error}; check its host's memory and disk"
            ) from None
        self._child = _Child(kind, process, errors, shown)

    def _end_child(self) -> None:
        if child := self._child:
            child.process.kill()
            child.process.wait()
            child.errors.close()
        self._child = None


def _changed_s(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return 0.0
