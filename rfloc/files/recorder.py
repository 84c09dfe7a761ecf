"""What a live AP records: its snapshots or only their channels, up to a limit of time or size.

Reaching a limit stops the recording. Nothing is ever deleted to make room.
"""

import logging
import math
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rfloc.base.errors import RflocError
from rfloc.base.text import file_stem, quoted
from rfloc.files.channels.recording import CHANNELS, ChannelRecorder
from rfloc.files.output import Closing
from rfloc.files.sigmf.metadata import DATA
from rfloc.files.sigmf.writer import SnapshotWriter
from rfloc.records.raw import Received
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
BYTES = {"kB": 10**3, "MB": 10**6, "GB": 10**9, "TB": 10**12}
BYTES |= {"KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40}

_QUANTITY = re.compile(r"\s*([0-9]{1,12}(?:[.,][0-9]{1,2})?)\s*([a-z]+)\s*", re.IGNORECASE)

log = logging.getLogger(__name__)


class RecordingPlan(NamedTuple):
    """What is to be recorded, and how much of it.

    Attributes:
        until_s: When to stop, by `time.monotonic`, which holds for a node that is restarted too.
        size: The most bytes in one AP's files, with those that earlier runs wrote.
    """

    folder: Path
    channels_only: bool = False
    until_s: float = math.inf
    size: float = math.inf

    @classmethod
    def from_flags(
        cls, folder: Path | None, channels_only: bool, duration: str | None, size: str | None
    ) -> "RecordingPlan | None":
        if folder is None:
            if channels_only or duration is not None or size is not None:
                raise RflocError(
                    "--channels-only, --record-for and --record-size need --record FOLDER; add it"
                )
            return None
        until_s = time.monotonic() + _limit("--record-for", duration, SECONDS)
        return cls(folder, channels_only, until_s, _limit("--record-size", size, BYTES))


class ApRecorder(Closing):
    """Goes on with what the folder holds of an AP, unless forced to replace it."""

    def __init__(
        self,
        plan: RecordingPlan,
        site: Site,
        ap_id: str,
        force: bool,
        hardware: str,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        other = plan.folder / (file_stem(ap_id) + (DATA if plan.channels_only else CHANNELS))
        if other.is_file() and other.stat().st_size:  # a replay would read only one of the two
            raise RflocError(
                f"{other} was recorded {'without' if plan.channels_only else 'with'} "
                "--channels-only; do the same, or record into a new folder"
            )
        self._plan, self._clock, self._stopped = plan, clock, False
        where = plan.folder, site, ap_id, force
        self._writer = (
            ChannelRecorder(*where, hardware=hardware)
            if plan.channels_only
            else SnapshotWriter(*where, hardware=hardware, append=True, integers=True)
        )

    def write(self, captured: tuple[Snapshot, Received]) -> None:
        """On a full disk this raises RflocError, and may be tried again."""
        if self._stopped:
            return
        (snapshot, received), writer = captured, self._writer
        room = self._plan.size - writer.size
        if self._clock() >= self._plan.until_s:
            self._stop("--record-for")
        elif not (
            writer.write(received, room)
            if isinstance(writer, ChannelRecorder)
            else writer.write(snapshot, room)
        ):
            self._stop("--record-size")

    def close(self) -> None:
        self._writer.close()

    def _stop(self, flag: str) -> None:
        self._stopped = True
        log.warning(
            f"the recording in {self._plan.folder} has reached {flag}, and ends at "
            f"{self._writer.size / 1e6:.1f} MB. Positioning goes on"
        )


def _limit(flag: str, text: str | None, units: dict[str, int]) -> float:
    if text is None:
        return math.inf
    sizes = {name.lower(): size for name, size in units.items()}
    match = _QUANTITY.fullmatch(text)
    if match and (value := float(match[1].replace(",", ".")) * sizes.get(match[2].lower(), 0)):
        return value
    raise RflocError(
        f"{flag} {quoted(text)} is no limit; give a number above 0 and one of the units "
        f"{', '.join(units)}, as in 1.5{list(units)[2]}"
    )
