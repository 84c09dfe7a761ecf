"""The CPU's report log: a line that gives the version, then one JSON line for each epoch."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import msgspec

from rfloc.errors import RflocError
from rfloc.output import Closing, open_lines
from rfloc.report import ReportBatch
from rfloc.text import read_lines

LOG_VERSION = 1
MAX_LINE_CHARS = 1 << 26  # some 300,000 reports in one epoch

log = logging.getLogger(__name__)


class _Header(msgspec.Struct):
    format: Literal["rfloc-reports"]
    version: int


class ReportLog(Closing):
    """Writes or continues a log. On a full disk, `write` raises RflocError and leaves it whole."""

    def __init__(self, path: str | Path, force: bool = False) -> None:
        header = msgspec.json.encode(_Header("rfloc-reports", LOG_VERSION)) + b"\n"
        self._file = open_lines(path, header, force)

    def write(self, epoch: Sequence[ReportBatch]) -> None:
        self._file.append(msgspec.json.encode(list(epoch)) + b"\n")

    def close(self) -> None:
        self._file.close()


def is_log(path: str | Path) -> bool:
    """Whether a file is JSON lines, and so not a table. A pipe cannot be looked into."""
    return Path(path).is_file() and next(_lines(path), (0, ""))[1].startswith(("{", "[{"))


def read_log(path: str | Path) -> Iterator[list[ReportBatch]]:
    """The epochs, as the CPU saw them. A torn last line is left out, with a warning."""
    lines = _lines(path)
    _check_header(path, next(lines, (0, ""))[1])
    decoder = msgspec.json.Decoder(list[ReportBatch])
    for number, line in lines:
        try:
            epoch = decoder.decode(line)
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
