"""IQ in WAV files, as SDR++, SDR# and GNU Radio save it: I on the left channel and Q on the right.

Only the header is read here. `wave` takes no floats, and `scipy.io.wavfile` cannot read part of a
file whose size is wrong or whose samples have 24 bits.
"""

import re
import struct
from dataclasses import replace

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.files.sigmf.dataset import Track
from rfloc.files.sigmf.datatype import Datatype
from rfloc.files.sigmf.member import Member
from rfloc.files.sigmf.metadata import Capture, Header

WAV_SUFFIXES = (".wav", ".rf64")
MOST_CHUNKS = 100  # before the samples

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): Datatype(np.dtype("u1")),
    (_PCM, 16): Datatype(np.dtype("<i2")),
    (_PCM, 24): Datatype(np.dtype("<i4"), packed=True),
    (_PCM, 32): Datatype(np.dtype("<i4")),
    (_FLOAT, 32): Datatype(np.dtype("<f4")),
    (_FLOAT, 64): Datatype(np.dtype("<f8")),
}
_CARRIER = re.compile(r"(?<![0-9a-z.])([0-9]{7,12})Hz", re.IGNORECASE)  # baseband_5800000000Hz_...
_CHUNK, _FORMAT = struct.Struct("<4sI"), struct.Struct("<HHIIHH")


def wav_track(file: Member) -> Track:
    """A file's samples. Each pair of its channels is one antenna."""
    form, start, size = _chunks(file)
    coding, channels, rate_hz, _, _, bits = _FORMAT.unpack_from(form)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(form[24:26], "little")
    if channels % 2 or not channels:
        raise RflocError(
            f"{file.label} has {channels} channel{'s' * (channels != 1)}, and I and Q need two for "
            "each antenna; record the baseband, not the audio"
        )
    if (datatype := _DATATYPES.get((coding, bits))) is None:
        raise RflocError(
            f"{file.label} is compressed or of an unknown kind (coding {coding}, {bits} bits); "
            "save it as PCM or as floats"
        )
    guesses, left = (
        ["WAV channels were taken as I on the left and Q on the right"],
        file.size - start,
    )
    # A recorder that was killed leaves 0 here, and one that passes 4 GB lets the size wrap round.
    if not 0 < size <= left or left - size >= 2**31:
        guesses.append("the header's size is wrong, so the file was read to its end")
        size = left
    named = _CARRIER.search(file.label.rpartition("/")[2])
    return Track(
        replace(file, offset=file.offset + start, size=size),
        None,
        Header(sample_rate_hz=rate_hz or None, channels=channels // 2),
        datatype,
        tuple(guesses),
        Capture(start=0, carrier_hz=float(named[1]) if named else None),
    )


def _chunks(file: Member) -> tuple[bytes, int, int]:
    """The chunk that describes the samples, where they start, and how many bytes they claim."""
    head, at, form, long_size = file.read(0, 12), 12, b"", None
    riff = head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:] == b"WAVE"
    for _ in range(MOST_CHUNKS if riff else 0):
        if len(opening := file.read(at, _CHUNK.size)) < _CHUNK.size:
            break
        name, size = _CHUNK.unpack(opening)
        at += _CHUNK.size
        if name == b"fmt ":
            form = file.read(at, min(size, 40))
        elif name == b"ds64":
            long_size = int.from_bytes(file.read(at + 8, 8), "little")
        elif name == b"data" and len(form) >= _FORMAT.size:
            return form, at, size if long_size is None else long_size
        at += size + size % 2
    raise RflocError(f"{file.label} is not a WAV file, or its header is damaged; copy it again")
