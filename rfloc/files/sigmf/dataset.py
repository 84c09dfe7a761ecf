"""One file of samples, and the contiguous stretches that its metadata divides it into."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import NamedTuple

from rfloc.base.errors import RflocError
from rfloc.base.text import parse_time_ns
from rfloc.base.units import NS_PER_S, ComplexArray
from rfloc.files.sigmf.datatype import Datatype
from rfloc.files.sigmf.member import Member
from rfloc.files.sigmf.metadata import Capture, Header, read_captures
from rfloc.site.schema import Site
from rfloc.waveform.schedule import MAX_SNAPSHOT_SAMPLES

MAX_TIME_NS = 2**63 - 1  # the year 2262

log = logging.getLogger(__name__)


class Segment(NamedTuple):
    """Contiguous samples, from `byte` of the data file on.

    Attributes:
        alone: Whether the file has no other.
    """

    capture: Capture
    byte: int
    samples: int
    time_ns: int
    alone: bool


@dataclass(frozen=True)
class Track:
    """A data file with one or more interleaved channels. A raw one has no `meta`.

    Attributes:
        guesses: What its files leave out or get wrong, and what was taken instead.
        whole: Its one capture, if its metadata lists none.
    """

    data: Member
    meta: Member | None
    header: Header
    datatype: Datatype
    guesses: tuple[str, ...] = ()
    whole: Capture = field(default_factory=lambda: Capture(start=0))

    @property
    def label(self) -> str:
        return (self.meta or self.data).label

    @property
    def channels(self) -> int:
        return self.header.channels or 1

    @property
    def samples(self) -> int:
        return self.data.size // (self.channels * self.datatype.size)

    def read(self, segment: Segment, skip: int, samples: int) -> ComplexArray:
        """Part of a segment, shape (channel, sample)."""
        stride = self.channels * self.datatype.size
        data = self.data.read(segment.byte + skip * stride, samples * stride)
        if len(data) < samples * stride:
            raise RflocError(f"{self.data.label} shrank while it was being read; run this again")
        return self.datatype.unpack(data, self.channels)

    def segments(self, site: Site, quiet: bool = False) -> Iterator[Segment]:
        """The segments in the file's order, as far as their samples are there."""
        rate_hz, period_ns = site.signal.sample_rate_hz, round(NS_PER_S / site.clock.epoch_rate_hz)
        captures = read_captures(self.meta, quiet) if self.meta else iter(())
        first = next(captures, self.whole)
        # Tools differ on whether `core:offset` is counted in `core:sample_start`.
        origin = self.header.offset if first.start >= self.header.offset else 0
        stride = self.channels * self.datatype.size
        end = self.data.size - self.header.trailing_bytes
        headers, stamp, last, time_ns = 0, (0, 0), None, 0
        for capture, after in pairwise(chain([first], captures, [None])):
            assert capture is not None
            headers += capture.header_bytes
            byte = headers + (capture.start - origin) * stride
            left = (end - byte) // stride
            samples = capture.samples or (after.start - capture.start if after else left)
            if after and after.start < capture.start:
                raise RflocError(
                    f"{self.label}: core:sample_start falls from {capture.start} to {after.start}; "
                    "sort the captures"
                )
            if left <= 0 or samples > left:
                if not quiet:
                    log.warning(f"{self.data.label} is cut short; its complete snapshots are used")
                return
            index = capture.start if capture.counter is None else capture.counter
            if last and _is_untimed_snapshot(capture, last):
                if not quiet and last is first:
                    log.warning(
                        f"{self.label}: its captures have no times of their own, so they were "
                        "taken to be one epoch apart"
                    )
                stamp = time_ns + period_ns, index
            elif capture.datetime is not None:
                stamp = self._time_ns(capture.datetime), index
            time_ns = stamp[0] + round((index - stamp[1]) * NS_PER_S / rate_hz)
            if not 0 <= time_ns <= MAX_TIME_NS:
                raise RflocError(
                    f"{self.label}: the capture at sample {capture.start} has a time before 1970 "
                    "or after 2262; mend its core:datetime"
                )
            yield Segment(capture, byte, samples, time_ns, capture is first and after is None)
            last = capture

    def _time_ns(self, text: str) -> int:
        try:
            return parse_time_ns(text.replace("+00:00Z", "Z"))  # Python's isoformat() + "Z"
        except ValueError as error:
            raise RflocError(f"{self.label}: core:datetime {error}; mend it") from None


def _is_untimed_snapshot(capture: Capture, last: Capture) -> bool:
    """Whether another program began a new snapshot here, and did not say when."""
    untimed = capture.datetime in (None, last.datetime) and capture.counter in (None, last.counter)
    short = capture.start - last.start <= MAX_SNAPSHOT_SAMPLES
    return untimed and short and capture.samples is None
