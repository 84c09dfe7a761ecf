"""Write to disk on the side: when the disk is full, positioning goes on."""

import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from rfloc.base.errors import RflocError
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
