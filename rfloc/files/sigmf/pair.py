"""One pair of SigMF files that is valid, and replays, whenever its writer stops."""

from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import format_time
from rfloc.files.output import GrowingFile, check_output
from rfloc.files.sigmf.integers import FULL_RANGE_STEP
from rfloc.files.sigmf.jsonstream import MAX_VALUE_CHARS
from rfloc.files.sigmf.member import Member
from rfloc.files.sigmf.metadata import DATA, META, SIMULATED, Capture, Header, read_header
from rfloc.records.snapshot import Snapshot

_OPENING, _ENDING = b'"annotations":[],"captures":[', b"\n]}\n"
_FLOATS, _INTEGERS = "cf32_le", "ci16_le"
_SAMPLE_BYTES = {_FLOATS: 8, _INTEGERS: 4}


class Pair:
    """A file of samples and its metadata.

    The captures come last in the metadata, one on each line, so a new one overwrites nothing but
    the closing brackets.
    """

    def __init__(
        self, base: str, header: Header, carrier_hz: float, force: bool, append: bool
    ) -> None:
        self._header, self._carrier_hz = header, carrier_hz
        meta, self.path = Path(base + META), Path(base + DATA)
        if append and self.path.is_file() and not self.path.stat().st_size:
            force = True  # it has no snapshot to lose, and may lack even its header
        elif append and not force and meta.is_file() and self.path.is_file():
            self._continue(meta)
            return
        for path in (meta, self.path):
            check_output(path, precious=True, force=force)
        self._data = GrowingFile(self.path, force, exclusive=True)
        self._meta = GrowingFile(meta, force, _ENDING)
        self._write_header()

    @property
    def is_empty(self) -> bool:
        return not self._data.size

    @property
    def size(self) -> int:
        return self._data.size + self._meta.size + len(_ENDING)

    @property
    def step(self) -> float | None:
        """What a stored 1 stands for; None if floats are stored."""
        return self._header.step or FULL_RANGE_STEP if self._header.datatype == _INTEGERS else None

    def choose_type(self, step: float | None) -> None:
        """Set `step`, before any samples are written."""
        datatype, stated = _INTEGERS if step else _FLOATS, None if step == FULL_RANGE_STEP else step
        self._header = replace(self._header, datatype=datatype, step=stated)
        self._meta.rewind(0)
        self._write_header()

    def write(self, snapshot: Snapshot, samples: memoryview) -> None:
        capture = Capture(
            start=self._data.size // _stride(self._header),
            carrier_hz=self._carrier_hz,
            datetime=format_time(int(snapshot.time_ns)),
            counter=None if snapshot.counter is None else int(snapshot.counter),
            samples=snapshot.iq.shape[1],
            opened_ns=int(snapshot.opened_ns),
        )
        # Metadata first: then samples that reached the disk never lack their time.
        before = self._meta.size
        self._meta.append((b"\n" if self.is_empty else b",\n") + msgspec.json.encode(capture))
        try:
            self._data.append(samples)
        except BaseException:
            self._meta.rewind(before)
            raise

    def close(self) -> None:
        self._meta.close()
        self._data.close()

    def _write_header(self) -> None:
        self._meta.append(b'{"global":%b,%b' % (msgspec.json.encode(self._header), _OPENING))

    def _continue(self, meta: Path) -> None:
        # Locked first, so that the files cannot grow while they are being read.
        self._data = GrowingFile(self.path, keep=self.path.stat().st_size, exclusive=True)
        try:
            earlier = read_header(Member.of_file(meta))
            if earlier.datatype in _SAMPLE_BYTES:
                self._header = replace(self._header, datatype=earlier.datatype, step=earlier.step)
            if SIMULATED not in (
                earlier.hardware,
                self._header.hardware,
            ):  # a radio may be replaced
                self._header = replace(self._header, hardware=earlier.hardware)
            if earlier != self._header:
                raise _refusal(meta)
            meta_bytes, data_bytes = _whole_part(meta, self._data.size, earlier, self._carrier_hz)
            self._meta = GrowingFile(meta, ending=_ENDING, keep=meta_bytes)
        except BaseException:
            self._data.close()
            raise
        self._data.rewind(data_bytes)


def _stride(header: Header) -> int:
    return _SAMPLE_BYTES[header.datatype] * (header.channels or 1)


def _refusal(meta: Path) -> RflocError:
    return RflocError(
        f"{meta} cannot be continued, as it was made with another set-up or has been edited; "
        "record into a new folder"
    )


def _whole_part(meta: Path, stored: int, header: Header, carrier_hz: float) -> tuple[int, int]:
    """How many bytes of an earlier recording's two files are complete snapshots."""
    with meta.open("rb") as file:
        lines = iter(partial(file.readline, MAX_VALUE_CHARS), b"")
        first = next(lines, b"").rstrip(b"\n")
        if not first.endswith(_OPENING):
            raise _refusal(meta)
        meta_bytes, data_bytes = len(first), 0
        for line in lines:
            record = line.rstrip(b",\n")
            try:
                capture = msgspec.json.decode(record, type=Capture)
            except (ValueError, msgspec.DecodeError, RecursionError):  # the ending, or a torn line
                if file.read(len(_ENDING) + 1)[len(_ENDING) :]:
                    raise _refusal(meta) from None
                break
            if capture.carrier_hz != carrier_hz or capture.samples is None:
                raise _refusal(meta)
            if (end := (capture.start + capture.samples) * _stride(header)) > stored:
                break
            meta_bytes, data_bytes = file.tell() - len(line) + len(record), end
    return meta_bytes, data_bytes
