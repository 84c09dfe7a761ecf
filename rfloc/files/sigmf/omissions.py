"""The obvious value for what other programs leave out of SigMF's metadata."""

from dataclasses import replace

import msgspec
import numpy as np

from rfloc.base.errors import RflocError
from rfloc.files.sigmf.dataset import Track
from rfloc.files.sigmf.datatype import Datatype
from rfloc.files.sigmf.member import Member
from rfloc.files.sigmf.metadata import DATA, Header

SNIFFED_BYTES = 1 << 16
PLAUSIBLE_FLOATS = (1e-20, 1e10)  # integers that are read as floats fall far outside these


def sigmf_track(data: Member, meta: Member, header: Header) -> Track:
    guesses, name = [], header.datatype.strip().lower()
    if not header.dataset and not data.label.lower().endswith(DATA):
        guesses.append(f"there is no {DATA} file, so the one beside it with its name was read")
    if not name:
        if not _looks_like_floats(data):
            raise RflocError(
                f"{meta.label}: core:datatype is missing, and the samples are not 32-bit floats; "
                "add it, or give their type with --raw"
            )
        guesses.append("core:datatype is missing; the samples look like cf32_le, and were read so")
    datatype = named_datatype(name or "cf32_le", meta.label)
    if name and datatype.part.itemsize > 1 and not name.endswith(("_le", "_be")):
        guesses.append("core:datatype names no byte order, so little-endian was assumed")
    if header.sample_rate_hz is None:
        guesses.append("core:sample_rate is missing, so the site's was assumed")
    return Track(data, meta, header, replace(datatype, step=header.step), tuple(guesses))


def with_antennas(track: Track, antennas: int) -> Track:
    """An AP's only file holds all its antennas, unless it says otherwise."""
    if track.header.channels or antennas == 1:
        return track
    guess = f"core:num_channels is missing, so the AP's {antennas} antennas were taken to alternate"
    header = msgspec.structs.replace(track.header, channels=antennas)
    return replace(track, header=header, guesses=(*track.guesses, guess))


def named_datatype(name: str, where: str) -> Datatype:
    try:
        return Datatype.named(name)
    except ValueError as error:
        raise RflocError(f"{where}: {error}") from None


def _looks_like_floats(data: Member) -> bool:
    start = data.read(0, SNIFFED_BYTES)
    sizes = np.abs(np.frombuffer(start, "<f4", len(start) // 4))
    sizes, (low, high) = sizes[sizes != 0], PLAUSIBLE_FLOATS
    return bool(sizes.size and np.all((low < sizes) & (sizes < high)))
