"""Where the CPU node's loop and the page's threads meet, on the state of the calibration."""

import logging
import threading
from typing import NamedTuple

from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.nodes.wire import Peer
from rfloc.records.activity import Activity, Tap

ENDED = "its command has ended or no longer answers; start again"

log = logging.getLogger(__name__)


class Notice(NamedTuple):
    """When the held calibration was made, and the present or last walk or survey.

    `shown` counts the commands that have been on show.
    """

    made_s: float | None = None
    activity: Activity | None = None
    peer: Peer | None = None
    shown: int = 0


class Board:
    """Of several commands at once it shows the first, until that one is over."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tap: Tap | None = None
        self.notice = Notice()

    @property
    def is_busy(self) -> bool:
        activity = self.notice.activity
        return activity is not None and not activity.is_over

    def calibrated(self, made_s: float | None, by: Peer | None) -> None:
        """A result that is on show goes when another command's calibration takes its place."""
        with self._lock:
            notice = self.notice._replace(made_s=made_s)
            stays = self.is_busy or by == notice.peer
            self.notice = notice if stays else notice._replace(activity=None, peer=None)

    def show(self, peer: Peer, activity: Activity) -> Tap | None:
        """Returns the tap that waits for that command."""
        with self._lock:
            notice, is_new = self.notice, peer != self.notice.peer
            if is_new and self.is_busy:
                return None
            if activity.is_over and activity != notice.activity:  # the page forgets at a restart
                said = "\n  ".join([activity.text, *activity.notes])
                log.info("a %s has ended (%s): %s", activity.kind, activity.phase, said)
            self.notice = Notice(notice.made_s, activity, peer, notice.shown + is_new)
            if self._tap and self._tap.turn != activity.turn:
                self._tap = None
            return self._tap

    def hung_up(self) -> None:
        """Note that the command on show has gone. If it comes back, it is shown again."""
        with self._lock:
            if (last := self.notice.activity) and not last.is_over:
                ended = replace(last, phase="failed", text=ENDED, actions=())
                self.notice = self.notice._replace(activity=ended)

    def tap(self, tap: Tap) -> None:
        """Raises RflocError unless the command on show waits for just this."""
        with self._lock:
            activity = self.notice.activity
            if activity is None or tap.action not in activity.actions:
                raise RflocError(f'no walk or survey takes "{tap.action}" now; see its actions')
            if tap.turn != activity.turn or self._tap not in (None, tap):
                raise RflocError("another tap came first; look again, and then tap")
            self._tap = tap
