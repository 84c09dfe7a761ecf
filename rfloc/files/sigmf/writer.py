"""Record one AP's snapshots as SigMF that is valid, and replays, whenever the writer stops."""

from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import file_stem, format_time
from rfloc.files.output import Closing, GrowingFile, check_output
from rfloc.files.sigmf.member import Member
from rfloc.files.sigmf.metadata import (
    DATA,
    META,
    SIMULATED,
    Capture,
    Header,
    header_for,
    read_header,
)
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site

_OPENING, _ENDING = b'"annotations":[],"captures":[', b"\n]}\n"
_SAMPLE_BYTES = 8  # cf32_le, which holds any snapshot exactly


class SnapshotWriter(Closing):
    """Writes `<ap id>.sigmf-meta` and `.sigmf-data` into a folder, which it makes if need be.

    The captures come last in the metadata, one on each line, so a new one overwrites nothing but
    the closing brackets.

    Args:
        force: Replace an earlier recording.
        hardware: The radio's model and drivers. Without it, the recording is marked simulated.
        append: Unless forced, go on with an earlier recording of the same set-up, if there is one.
    """

    def __init__(
        self,
        folder: str | Path,
        site: Site,
        ap_id: str,
        force: bool = False,
        *,
        hardware: str = "",
        append: bool = False,
    ) -> None:
        self._antennas, self._carrier_hz = site.ap(ap_id).antennas, site.signal.carrier_hz
        meta, data = (Path(folder, file_stem(ap_id) + suffix) for suffix in (META, DATA))
        header = replace(header_for(site, self._antennas), hardware=hardware or SIMULATED)
        if append and data.is_file() and not data.stat().st_size:
            force = True  # it has no snapshot to lose, and may lack even its header
        elif append and not force and meta.is_file() and data.is_file():
            self._continue(meta, data, header)
            return
        for path in (meta, data):
            check_output(path, precious=True, force=force)
        self._data = GrowingFile(data, force, exclusive=True)
        self._meta = GrowingFile(meta, force, _ENDING)
        self._meta.append(b'{"global":%b,%b' % (msgspec.json.encode(header), _OPENING))

    def write(self, snapshot: Snapshot) -> None:
        """Add a snapshot. On a full disk this raises RflocError and leaves the files whole."""
        antennas, samples = snapshot.iq.shape
        if antennas != self._antennas:
            raise RflocError(
                f"{self._data.path}: a snapshot has {antennas} antennas, but the site gives this "
                f"AP {self._antennas}; make them agree"
            )
        capture = Capture(
            start=self._data.size // (_SAMPLE_BYTES * antennas),
            carrier_hz=self._carrier_hz,
            datetime=format_time(int(snapshot.time_ns)),
            counter=None if snapshot.counter is None else int(snapshot.counter),
            samples=samples,
            opened_ns=int(snapshot.opened_ns),
        )
        # Metadata first: then samples that reached the disk never lack their time.
        before = self._meta.size
        self._meta.append((b",\n" if self._data.size else b"\n") + msgspec.json.encode(capture))
        try:
            self._data.append(np.ascontiguousarray(snapshot.iq.T, "<c8").data.cast("B"))
        except BaseException:
            self._meta.rewind(before)
            raise

    def close(self) -> None:
        self._meta.close()
        self._data.close()

    def _continue(self, meta: Path, data: Path, header: Header) -> None:
        # Locked first, so that the files cannot grow while they are being read.
        self._data = GrowingFile(data, keep=data.stat().st_size, exclusive=True)
        try:
            meta_bytes, data_bytes = _whole_part(meta, data, header, self._carrier_hz)
            self._meta = GrowingFile(meta, ending=_ENDING, keep=meta_bytes)
        except BaseException:
            self._data.close()
            raise
        self._data.rewind(data_bytes)


def _whole_part(meta: Path, data: Path, header: Header, carrier_hz: float) -> tuple[int, int]:
    """How many bytes of an earlier recording's two files are complete snapshots."""
    refusal = RflocError(
        f"{meta} cannot be continued, as it was made with another set-up or has been edited; "
        "record into a new folder"
    )
    stored, stride = data.stat().st_size, _SAMPLE_BYTES * (header.channels or 1)
    with meta.open("rb") as file:
        first = file.readline().rstrip(b"\n")
        earlier = read_header(Member.of_file(meta))
        if SIMULATED not in (earlier.hardware, header.hardware):  # a radio may be replaced
            earlier = replace(earlier, hardware=header.hardware)
        if earlier != header or not first.endswith(_OPENING):
            raise refusal
        meta_bytes, data_bytes = len(first), 0
        for line in file:
            record = line.rstrip(b",\n")
            try:
                capture = msgspec.json.decode(record, type=Capture)
            except msgspec.DecodeError:  # the closing brackets, or a capture that was torn
                if file.read(len(_ENDING) + 1)[len(_ENDING) :]:
                    raise refusal from None
                break
            if capture.carrier_hz != carrier_hz or capture.samples is None:
                raise refusal
            if (end := (capture.start + capture.samples) * stride) > stored:
                break
            meta_bytes, data_bytes = file.tell() - len(line) + len(record), end
    return meta_bytes, data_bytes
