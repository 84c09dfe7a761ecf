"""Write to disk on the side: when the disk is full or slow, positioning goes on."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from logging.handlers import QueueHandler, QueueListener
from pathlib import Path
from queue import SimpleQueue
from typing import Generic, TypeVar

from rfloc.base.errors import RflocError
from rfloc.files.output import Closing
from rfloc.nodes.uplink import trouble_of
from rfloc.records.report import Trouble

RecordT = TypeVar("RecordT", contravariant=True)

log = logging.getLogger(__name__)


class Storage(Generic[RecordT]):
    """Wraps a writer that leaves its file whole when it fails, and so can be tried again."""

    def __init__(self, write: Callable[[RecordT], None]) -> None:
        self._write = write
        self.trouble: Trouble | None = None

    def store(self, record: RecordT) -> bool:
        """Whether it was written. Only the start and the end of a trouble are logged."""
        try:
            self._write(record)
        except RflocError as error:
            if self.trouble is None:
                log.warning("%s. Positioning goes on", error)
                self.trouble = trouble_of(error)
            return False
        if self.trouble is not None:
            log.info("writing to disk again")
            self.trouble = None
        return True


class Spool(Closing, Generic[RecordT]):
    """A `Storage` in a thread of its own, so that a slow disk holds up no fix.

    `most` records may wait. Closing it writes those.
    """

    def __init__(self, write: Callable[[RecordT], None], most: int, path: Path) -> None:
        self._storage, self._most = Storage(write), most
        self._disk = ThreadPoolExecutor(1)
        self._waiting: deque[Future[bool]] = deque()
        self._is_behind = False
        self._slow = Trouble(
            f"the disk is too slow for {path.name!a:.200}, which has gaps",
            "write to a faster disk, or stop what keeps this one busy",
        )

    def close(self) -> None:
        self._disk.shutdown()

    @property
    def trouble(self) -> Trouble | None:
        return self._storage.trouble or (self._slow if self._is_behind else None)

    def store(self, record: RecordT) -> int:
        """Returns how many records have been lost since the last call."""
        lost = 0
        while self._waiting and self._waiting[0].done():
            lost += not self._waiting.popleft().result()
        if len(self._waiting) >= self._most:
            self._is_behind = True
            return lost + 1
        self._is_behind &= len(self._waiting) > self._most // 2
        self._waiting.append(self._disk.submit(self._storage.store, record))
        return lost


@contextmanager
def logging_aside() -> Iterator[None]:
    """Within this, a thread writes the log, which may be a file on the same slow disk."""
    root, lines = logging.getLogger(), SimpleQueue[logging.LogRecord]()
    writer = QueueListener(lines, *root.handlers, respect_handler_level=True)
    root.handlers = [QueueHandler(lines)]
    writer.start()
    try:
        yield
    finally:
        root.handlers = list(writer.handlers)
        writer.stop()
