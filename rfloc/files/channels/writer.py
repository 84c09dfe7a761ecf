"""Write a replay's channels, in memory that does not grow with its length."""

import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import IO, Any

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from rfloc.base.errors import RflocError
from rfloc.files.channels.layout import CHANNEL_EXTRAS, CHANNELS_VERSION, EXTRAS, origin_factors
from rfloc.files.channels.npz import NpzReader, write_array
from rfloc.files.labels import LABELS, Label
from rfloc.files.output import Inputs, safe_output
from rfloc.files.scratch import scratch_beside
from rfloc.records.link import Look, UeLinks
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import tone_frequencies_hz

CHUNK_BYTES = 1 << 20


@contextmanager
def channel_writer(
    path: str | Path, site: Site, inputs: Inputs = (), label: Label | None = None
) -> Iterator[Callable[[UeLinks, Sequence[Look]], None]]:
    """Gives a function to call with each UE's looks. The file appears if the block succeeds."""
    with (
        safe_output(path, inputs=inputs, force=_is_from_a_replay(path)) as file,
        scratch_beside(file) as large,
        tempfile.TemporaryFile() as small,
    ):
        spool = _Spool(site, large, small)
        yield spool.add
        with zipfile.ZipFile(file, "w") as archive:
            spool.write(archive)
            if label:
                spool.write_labels(archive, label)


def _is_from_a_replay(path: str | Path) -> bool:
    """Such a file can be made again. Channels that someone measured cannot."""
    if not Path(path).is_file():
        return False
    try:
        with NpzReader(path) as earlier:
            return {"version", "notes", "phases_known"} <= set(earlier.names)
    except RflocError:
        return False


class _Spool:
    """Keeps rows on disk until their number, which an array's header needs, is known."""

    def __init__(self, site: Site, large: IO[bytes], small: IO[bytes]) -> None:
        self._timing = "absolute" if site.clock.mode == "shared" else "common"
        tones = tone_frequencies_hz(Numerology(site.signal)).size
        antennas = max(ap.antennas for ap in site.aps)
        # Double precision, so that taking `origin_s` out again gives the very same channel.
        arrays: list[tuple[Any, ...]] = [("response", "c16", (antennas, tones))]
        arrays += [("frequency_hz", "f8", (tones,)), ("noise", "f8", (tones,))]
        self._texts: dict[str, dict[str, int]] = {"ue": {}, "ap": {}, "notes": {}}
        numbers = [("time_s", "f8"), *((name, "i4") for name in self._texts)]
        numbers += [(name, extra.dtype) for name, extra in EXTRAS.items()]
        self._files = {large: np.dtype(arrays), small: np.dtype(numbers)}
        self._arrays = {array.ap.id: array for array in arrays_of(site)}
        self._count = 0

    def add(self, epoch: UeLinks, looks: Sequence[Look]) -> None:
        arrays, numbers = (np.zeros(len(looks), dtype) for dtype in self._files.values())
        for name in arrays.dtype.names or ():
            arrays[name] = np.nan
        for at, (channel, clock_variance_s2, turn_deg, _) in enumerate(looks):
            tones, (_, ap, antennas) = channel.response.shape[1], self._arrays[channel.ap]
            factors = origin_factors(channel.frequency_hz, channel.origin_s)
            arrays["response"][at, [*antennas], :tones] = channel.response * factors
            arrays["frequency_hz"][at, :tones] = channel.frequency_hz
            arrays["noise"][at, :tones] = np.nan if channel.noise is None else channel.noise
            texts = epoch.ue, ap, " ".join(epoch.notes)
            codes = [
                known.setdefault(text, len(known))
                for known, text in zip(self._texts.values(), texts, strict=True)
            ]
            own = [getattr(channel, name) for name in CHANNEL_EXTRAS]
            phases_known = channel.antennas_m is not None
            placing = chain(*astuple(channel.placing)) if channel.placing else [np.nan] * 6
            own += clock_variance_s2, turn_deg, phases_known, *placing
            numbers[at] = epoch.time_s, *codes, *own
        for file, rows in zip(self._files, (arrays, numbers), strict=True):
            file.write(rows.tobytes())
        self._count += len(looks)

    def write(self, archive: zipfile.ZipFile) -> None:
        for name, value in (("version", CHANNELS_VERSION), ("timing", self._timing)):
            write_array(archive, name, (), np.array(value).dtype, [np.array(value)])
        for file, row in self._files.items():
            for name in row.names or ():
                dtype, chunks = row[name].base, map(itemgetter(name), _chunks(file, row))
                if name in self._texts:
                    texts = np.array([*self._texts[name]], str)
                    dtype, chunks = texts.dtype, map(texts.take, chunks)
                write_array(archive, name, (self._count, *row[name].shape), dtype, chunks)

    def write_labels(self, archive: zipfile.ZipFile, label: Label) -> None:
        ues, (_, numbers) = [*self._texts["ue"]], self._files.items()
        for axis, name in enumerate(LABELS):
            chunks = (
                np.array([label(time_s, ues[ue])[axis] for time_s, ue in rows[["time_s", "ue"]]])
                for rows in _chunks(*numbers)
            )
            write_array(archive, name, (self._count,), np.dtype("f8"), chunks)


def _chunks(file: IO[bytes], row: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    file.seek(0)
    while data := file.read(max(CHUNK_BYTES // row.itemsize, 1) * row.itemsize):
        yield np.frombuffer(data, row)
