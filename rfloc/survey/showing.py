"""What a calibrating command shows on the running site's page, and the taps that it gets there."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from rfloc.base.errors import RflocError
from rfloc.base.text import encodable
from rfloc.nodes.calibrator import Calibrator
from rfloc.records.activity import MOST_LETTERS, MOST_NOTES, Activity, Kind, Phase, Tap

BRIEF_S = 2.0  # of waiting for the CPU node, where we can do without its answer

T = TypeVar("T")


class StoppedError(RflocError):
    """The person has asked for the end, so the page shows no failure."""


class Showing:
    """With no `kind`, it shows nothing."""

    def __init__(self, line: Calibrator, kind: Kind | None) -> None:
        self._line, self._kind = line, kind
        self._turn = secrets.randbits(48)  # so a tap for another command does not count here
        self.show("starting")

    def show(self, phase: Phase, text: str = "", notes: Sequence[str] = (), **facts: Any) -> None:
        """`facts` are further fields of an `Activity`."""
        if self._kind:
            notes = tuple(map(_fit_to_send, notes[:MOST_NOTES]))
            text = _fit_to_send(text)
            self._line.activity = Activity(self._kind, phase, text, notes, turn=self._turn, **facts)

    def take_tap(self) -> Tap | None:
        """Each is given once."""
        tap = self._line.tap
        if tap is None or tap.turn != self._turn:
            return None
        self._turn += 1
        return tap

    def wait_for_tap(self) -> Tap:
        return next(tap for _ in self._line.overviews() if (tap := self.take_tap()))

    def fitting(self, items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
        """As a `Progress`. The person may stop the fit after any step."""
        for step, item in enumerate(items, 1):
            self.show("fitting", f"{label}, step {step} of {total or 'several'}", actions=("stop",))
            yield item
            self._stop_if_asked()

    def commit(self) -> None:
        """Take no further tap, but follow one that the page has already accepted."""
        self.show("fitting", "handing the calibration over")
        self._line.overview()
        self._stop_if_asked()

    def _stop_if_asked(self) -> None:
        if (tap := self.take_tap()) and tap.action == "stop":  # and not the walk's last "extend"
            raise StoppedError("the fit was cancelled, and the site's calibration is as it was")

    def end(self, error: BaseException | None) -> None:
        if (activity := self._line.activity) is None:
            return
        if activity.is_over:
            pass
        elif error is None or isinstance(error, KeyboardInterrupt):
            self.show("stopped", "it was ended at the terminal")
        elif isinstance(error, RflocError | OSError):
            first, *more = str(error).split("\n  ")
            self.show("stopped" if isinstance(error, StoppedError) else "failed", first, more)
        else:
            self.show("failed", f"it has crashed: {error!a:.400}; report the fault")
        with suppress(RflocError):
            self._line.overview(BRIEF_S)


def _fit_to_send(text: str) -> str:
    return encodable(text)[:MOST_LETTERS]
