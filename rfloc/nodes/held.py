"""The calibration that the CPU node holds, on disk and for its APs."""

import hashlib
import logging
import os
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import read_text
from rfloc.files.calibration import MAX_FILE_BYTES, Calibration, check_fits, parse_calibration
from rfloc.files.output import check_output, safe_output
from rfloc.records.report import Placing, ReportBatch
from rfloc.site.arrays import array_ids
from rfloc.site.schema import Site

log = logging.getLogger(__name__)


def default_file(site_file: Path) -> Path:
    return site_file.with_name(f"{site_file.stem}.calibration.json")


def calibration_id(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


class Stored(NamedTuple):
    """A calibration that is on disk, and where the file before it has been put, if anywhere."""

    id: str
    calibration: Calibration
    earlier: Path | None = None


class HeldCalibration:
    """Whether a file that is already there still fits the site is left to each AP.

    So one AP that was moved neither stops the others, nor the CPU node that will recalibrate it.
    `check_writable` and `store` wait for the disk and change nothing here, so another thread
    may run them.

    Attributes:
        id: A digest of the file, or "" while there is none.
        earlier: Where the file before it was last put.
    """

    def __init__(self, site: Site, path: Path) -> None:
        self._site, self.path = site, path.absolute()
        self._calibration: Calibration | None = None
        self._placings: dict[str, dict[int | None, Placing]] = {}  # by AP and antenna
        self.id, self.earlier = "", ""
        check_output(path, force=True)
        if path.exists():
            text = read_text(path, MAX_FILE_BYTES)
            calibration = parse_calibration(text, str(path)).following(site)
            self.hold(Stored(calibration_id(text.encode()), calibration))

    @property
    def made_s(self) -> float | None:
        return self._calibration.made_s if self._calibration else None

    def part_for(self, ap: str) -> str:
        """As the JSON of a calibration of that AP alone."""
        return self._calibration.part_for(self._site, ap) if self._calibration else ""

    def placed(self, batch: ReportBatch) -> ReportBatch:
        """With the places that it has found, which an AP of release 0.2 could not send."""
        if not (batch.calibrated and (own := self._placings.get(batch.ap))):
            return batch
        reports = [replace(report, placing=own.get(report.antenna)) for report in batch.reports]
        return replace(batch, reports=tuple(reports))

    def check_writable(self) -> None:
        folder = next(folder for folder in self.path.parents if os.path.lexists(folder))
        if not os.access(folder, os.W_OK | os.X_OK):
            raise RflocError(
                f"the CPU node may not write {self.path}; start it with --calibration FILE, in a "
                "folder that it may write to"
            )

    def store(self, content: bytes) -> Stored:
        """Write a new file's content. If that fails, nothing has changed."""
        calibration = parse_calibration(content.decode(errors="replace"), "the calibration")
        calibration = calibration.following(self._site)
        check_fits(calibration, self._site, self._site.aps)
        try:
            earlier = self._replace_file(content)
        except OSError as error:
            raise RflocError(
                f"the CPU node cannot keep {self.path} ({error.strerror}); check that disk"
            ) from None
        log.info("new calibration in %s%s", self.path, f"; kept {earlier}" if earlier else "")
        return Stored(calibration_id(content), calibration, earlier)

    def hold(self, stored: Stored) -> None:
        if stored.earlier or stored.id != self.id:
            self.earlier = str(stored.earlier or "")
        self.id, self._calibration = stored.id, stored.calibration
        found = stored.calibration.placings()
        self._placings = {
            ap: {antenna: found[id] for antenna, id in ids.items() if id in found}
            for ap, ids in array_ids(self._site).items()
        }

    def _replace_file(self, content: bytes) -> Path | None:
        before = self.path.read_bytes() if self.path.exists() else None
        if before == content:
            return None
        earlier = None if before is None else self._keep_earlier(before)
        try:
            _write(self.path, content, force=True)
        except BaseException:
            if earlier:
                earlier.unlink()
            raise
        return earlier

    def _keep_earlier(self, content: bytes) -> Path:
        names = (self.path.with_stem(f"{self.path.stem}.earlier-{number}") for number in count(1))
        earlier = next(path for path in names if not path.exists())
        _write(earlier, content, force=False)
        return earlier


def _write(path: Path, content: bytes, force: bool) -> None:
    with safe_output(path, precious=True, force=force) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # or a power cut could leave a file on which no CPU node starts
    with suppress(OSError):  # some file systems cannot, and the file is in place by now
        folder = os.open(path.resolve().parent, os.O_RDONLY)
        try:
            os.fsync(folder)  # or that power cut could bring back the file before
        finally:
            os.close(folder)
