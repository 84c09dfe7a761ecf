"""A recording of channels alone: one AP's uncalibrated channels, with a line for each snapshot."""

import logging
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import file_stem, read_lines
from rfloc.files.output import Closing, open_lines
from rfloc.files.sigmf.metadata import SIMULATED
from rfloc.records.raw import RawChannel, RawChannels, Received
from rfloc.site.schema import Site
from rfloc.waveform import WAVEFORM_VERSION
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import tone_frequencies_hz

CHANNELS = ".channels.jsonl"
FORMAT, VERSION = "rfloc-ap-channels", 1
MAX_LINE_CHARS = 1 << 26

log = logging.getLogger(__name__)


class _Version(msgspec.Struct, frozen=True):
    format: str
    version: int


class _Header(_Version, frozen=True):
    """The first line. Every channel has its tones, and so leaves its own out."""

    hardware: str
    antennas: int
    sample_rate_hz: float
    waveform_version: int
    frequency_hz: tuple[float, ...]

    @classmethod
    def of(cls, site: Site, ap_id: str, hardware: str) -> "_Header":
        signal = site.signal
        tones_hz = signal.carrier_hz + tone_frequencies_hz(Numerology(signal))
        setup = site.ap(ap_id).antennas, signal.sample_rate_hz, WAVEFORM_VERSION
        return cls(FORMAT, VERSION, hardware, *setup, tuple(tones_hz.tolist()))


class ChannelRecorder(Closing):
    """Writes `<ap id>.channels.jsonl`, or goes on with it. Each line is in it at once, and stays.

    Args:
        force: Replace an earlier recording.
        hardware: The radio's model and drivers. Without it, the recording is marked simulated.
    """

    def __init__(
        self, folder: str | Path, site: Site, ap_id: str, force: bool = False, *, hardware: str = ""
    ) -> None:
        path = Path(folder, file_stem(ap_id) + CHANNELS)
        header = _Header.of(site, ap_id, hardware or SIMULATED)
        if not force and path.is_file() and (earlier := _read_header(path)):
            if SIMULATED not in (earlier.hardware, header.hardware):  # a radio may be replaced
                header = replace(header, hardware=earlier.hardware)
            if earlier != header:
                raise RflocError(
                    f"{path} cannot be continued, as it was made with another set-up; record into "
                    "a new folder"
                )
        self._file = open_lines(path, msgspec.json.encode(header) + b"\n", force)

    @property
    def size(self) -> int:
        return self._file.size

    def write(self, received: Received, room: float = math.inf) -> bool:
        """Add a snapshot's channels, unless they need more than `room` bytes."""
        channels = (RawChannel.of(channel) for channel in received.channels.values())
        bare = tuple(replace(channel, frequency_hz=b"") for channel in channels)
        line = msgspec.json.encode(RawChannels(received.stamps, bare)) + b"\n"
        if len(line) <= room:
            self._file.append(line)
        return len(line) <= room

    def close(self) -> None:
        self._file.close()


class RecordedChannels:
    """One AP's file, checked against the site.

    Attributes:
        snapshots: About how many it holds; 0 only if it has none that is whole.
    """

    def __init__(self, path: Path, site: Site, ap_id: str) -> None:
        self.path, self._ap = path, site.ap(ap_id)
        self._transmitters = {tx.id for tx in site.transmitters}
        wanted = _Header.of(site, ap_id, "")
        header = _read_header(path) or wanted
        self.hardware = header.hardware
        self._tones = np.array(wanted.frequency_hz, "<f8").tobytes()
        if faults := [
            name
            for name in ("antennas", "sample_rate_hz", "waveform_version", "frequency_hz")
            if getattr(header, name) != getattr(wanted, name)
        ]:
            raise RflocError(
                f'{path} differs in {" and ".join(faults)} from what the site gives ap "{ap_id}"; '
                "use the site file that it was recorded with"
            )
        lines = islice(read_lines(path, MAX_LINE_CHARS), 1, 20)
        sizes = [len(line) for line in lines if line.endswith("\n")]
        self.snapshots = path.stat().st_size * len(sizes) // sum(sizes) if sizes else 0

    def __iter__(self) -> Iterator[Received]:
        """Channels of transmitters that the site lacks are left out."""
        ap, decoder = self._ap, msgspec.json.Decoder(RawChannels)
        for number, line in islice(enumerate(read_lines(self.path, MAX_LINE_CHARS), 1), 1, None):
            if line.isspace():
                continue
            try:
                stored = decoder.decode(line)
                channels = {
                    raw.tx: replace(raw, frequency_hz=self._tones).channel(
                        ap.id, ap.antennas, self._tones
                    )
                    for raw in stored.channels
                    if raw.tx in self._transmitters
                }
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                if line.endswith("\n"):
                    raise RflocError(
                        f"{self.path}: line {number} is damaged ({str(error)[:200]}); delete it"
                    ) from None
                log.warning(f"{self.path} is cut short; its complete snapshots are used")
                return
            yield Received(replace(stored.stamps, ap=ap.id), channels)


def _read_header(path: Path) -> _Header | None:
    """None if the recorder was stopped before it had written one."""
    line = next(read_lines(path, MAX_LINE_CHARS), "")
    if not line.endswith("\n"):
        return None
    try:
        found = msgspec.json.decode(line, type=_Version)
        if found.format == FORMAT and found.version > VERSION:
            raise RflocError(
                f"{path} has version {found.version}, but this rfloc knows {VERSION} at most; "
                "upgrade rfloc"
            )
        if found.format == FORMAT:
            return msgspec.json.decode(line, type=_Header)
    except (msgspec.DecodeError, ValueError, RecursionError):
        pass
    raise RflocError(f"{path} is not a recording of channels, or its first line is damaged")
