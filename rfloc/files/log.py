"""The CPU's report log: a line that gives the version, then JSON lines.

Each start of the CPU node adds an object with its site's digests, and each epoch an array.
"""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import msgspec

from rfloc.base.errors import RflocError
from rfloc.base.text import read_lines, some
from rfloc.files.output import Closing, open_lines
from rfloc.records.report import ReportBatch
from rfloc.site.digests import differing, site_digests
from rfloc.site.schema import Site

LOG_VERSION = 1
MAX_LINE_CHARS = 1 << 26  # some 300,000 reports in one epoch

log = logging.getLogger(__name__)


class _Header(msgspec.Struct):
    format: Literal["rfloc-reports"]
    version: int


class _Start(msgspec.Struct):
    site: dict[str, str]


class ReportLog(Closing):
    """Writes or continues a log. On a full disk, `write` raises RflocError and leaves it whole."""

    def __init__(self, path: str | Path, site: Site, force: bool = False) -> None:
        header = msgspec.json.encode(_Header("rfloc-reports", LOG_VERSION)) + b"\n"
        self._file = open_lines(path, header, force)
        self._start = msgspec.json.encode(_Start(site_digests(site))) + b"\n"

    def write(self, epoch: Sequence[ReportBatch]) -> None:
        self._file.append(self._start + msgspec.json.encode(list(epoch)) + b"\n")
        self._start = b""

    def close(self) -> None:
        self._file.close()


def is_log(path: str | Path) -> bool:
    """Whether a file is JSON lines, and so not a table. A pipe cannot be looked into."""
    return Path(path).is_file() and next(_lines(path), (0, ""))[1].startswith(("{", "[{"))


def read_log(path: str | Path, site: Site | None = None) -> Iterator[list[ReportBatch]]:
    """The epochs, as the CPU saw them. A torn last line is left out, with a warning.

    Args:
        site: What they will be solved with. If the CPU had another, that is warned of.
    """
    lines = _lines(path)
    _check_header(path, next(lines, (0, ""))[1])
    decoder = msgspec.json.Decoder(list[ReportBatch] | _Start)
    digests = site_digests(site) if site else {}
    digests.pop("ue", None)  # UEs may be added freely
    for number, line in lines:
        try:
            epoch = decoder.decode(line)
            if isinstance(epoch, _Start):
                if sections := differing(digests, epoch.site):
                    log.warning(f"{path} was logged with a site that differs in: {some(sections)}")
                    digests = {}
                continue
            if len({batch.ap for batch in epoch}) < len(epoch):
                raise msgspec.ValidationError("an AP is in it twice")
        except (msgspec.DecodeError, RecursionError) as error:
            if isinstance(error, msgspec.ValidationError) or next(lines, None):
                raise RflocError(
                    f"{path}: line {number} is not an epoch of reports ({error}); delete that line"
                ) from None
            log.warning(f"{path}: the last line is cut short, and is left out")
            return
        if epoch:
            yield epoch


def _lines(path: str | Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_lines(path, MAX_LINE_CHARS), 1):
        if line := line.strip():
            yield number, line


def _check_header(path: str | Path, line: str) -> None:
    try:
        version = msgspec.json.decode(line, type=_Header).version
    except (msgspec.DecodeError, RecursionError):
        raise RflocError(
            f"{path} is not a report log; give a file that `rfloc cpu` logged, from its first line"
        ) from None
    if version > LOG_VERSION:
        raise RflocError(
            f"{path} is a log of version {version}, but this rfloc knows {LOG_VERSION} at most; "
            "upgrade rfloc"
        )
