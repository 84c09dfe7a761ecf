"""Sample types that a recording's files may have, whatever they say. The misfit is the noise in
the clearest pilot that a file's first samples hold."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.text import some
from rfloc.conventions.trial import Convention, Misfit, verdict_on
from rfloc.files.sigmf.dataset import Track
from rfloc.files.sigmf.datatype import Datatype
from rfloc.files.sigmf.reader import Recording
from rfloc.receiver.confirmation import CERTAIN_SHARE
from rfloc.receiver.levels import Levels
from rfloc.receiver.search import BurstSearch
from rfloc.site.schema import Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.schedule import snapshot_samples

TYPES = (
    *("cf32_le", "ci16_le", "ci8", "cu8", "cf64_le", "ci32_le", "cu16_le"),
    *("cf32_be", "ci16_be", "cf64_be", "ci32_be"),
)
MOST_FILES = 8
CLEAN = 0.1  # noise over signal, in amplitude: less is not looked into
UNHEARD = 10.0  # the same, for a file without a pilot
LARGEST = 1e10  # beyond this, powers do not fit in single precision

log = logging.getLogger(__name__)


def check_sample_types(site: Site, recording: Recording) -> None:
    """Refuse other programs' files if they all hold pilots only as another type; else warn."""
    tracks, faults = recording.foreign_tracks()[:MOST_FILES], dict[str, list[Track]]()
    spoilt = 0
    for track in tracks if site.transmitters else ():
        if verdict := verdict_on(track, [[_types]], partial(_misfit_of, site)):
            faults.setdefault(verdict.message("look at it with rfloc inspect"), []).append(track)
            spoilt += verdict.is_sure and verdict.given.is_useless
    lines = [f"{some([each.label for each in own], 1)}: {fault}" for fault, own in faults.items()]
    if lines and spoilt == len(tracks):
        raise RflocError(lines[0])
    for line in lines:
        log.warning(line)


def _types(track: Track) -> Iterator[Convention[Track]]:
    for name in TYPES:
        if (datatype := Datatype.named(name)).part != track.datatype.part:
            yield Convention(
                f"their sample type were {name}",
                partial(replace, datatype=datatype),
                remedy=f'set core:datatype to "{name}"' if track.meta else f"give --raw {name}",
            )


def _misfit_of(site: Site, track: Track) -> Misfit:
    stride, numerology = track.channels * track.datatype.size, Numerology(site.signal)
    count, share = min(track.samples, snapshot_samples(site)), 0.0
    iq = track.datatype.unpack(track.data.read(0, count * stride), track.channels)
    if count >= numerology.burst and np.abs(iq.view(np.float32)).max() < LARGEST:
        heard = BurstSearch(site).hear(iq, Levels(iq, numerology.symbol), None)
        share = max((each.signal_share for each in heard.values()), default=0.0)
    size = max(math.sqrt(max(1 / share - 1, 0)), CLEAN / 10) if share else UNHEARD
    words = f"its samples hold {'only a noisy' if share else 'no'} pilot, read as they are labelled"
    is_pilot = share > CERTAIN_SHARE
    # Silence is no fault of a file's, so whatever it holds, it fits.
    return Misfit(size, site.signal.subcarriers, True, size < CLEAN, words, {}, 1.0 - is_pilot)
