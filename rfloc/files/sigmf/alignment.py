"""Put other programs' files on one time line, where they carry no sample counter.

Their stamps are either a radio's, exact to the sample, or a host's, while the files all start on
one sample. Nothing in the metadata says which. The samples do: two APs that hear one transmitter
hold the same signal at the same instant.
"""

import logging
import math
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.units import LIGHT_M_PER_S, NS_PER_S, ComplexArray
from rfloc.files.sigmf.dataset import Segment, Track
from rfloc.site.schema import Site
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import SHORTEST_CYCLE_S

COMPARED_SAMPLES = 1 << 17
COMPARED_APS = 8
COMPARED_TRANSMITTERS = 4
SLACK_S = 1e-6  # what cables and echoes add to the difference between two flights
TIGHT_S = 1.5e-7  # and what they usually add. Stamps rounded to the microsecond add more
STANDS_OUT = 8.0  # a correlation's peak over its RMS. Noise reaches 6, most near no lag
AS_HIGH = 0.9  # of the highest peak. Bursts with other frame numbers reach two thirds
HOST_ERROR_NS = 10 * NS_PER_S  # a stamp further from the counter's time is no mere slow clock

_STILL_OFF = (
    "but some of their signals then lie further apart than the site allows. If the stamps were "
    "rounded, give them to the nanosecond; if the radios' delays differ, give a calibration"
)
_ROUGHLY = "their signals agree with that, though they would hide a slip of up to {} samples"

log = logging.getLogger(__name__)

Firsts = Mapping[str, tuple[Track, Segment]]


class Timing(NamedTuple):
    """How one AP's segments get their counter and their time.

    Attributes:
        shift_ns: What to add to a stamp.
        origin_ns: The time at which the counter was 0, if stamps are exact.
        by_sample: Whether the counter is a sample's place in the file.
    """

    shift_ns: int = 0
    origin_ns: int | None = None
    by_sample: bool = False

    def applied(self, segment: Segment, rate_hz: float) -> Segment:
        if self == Timing():
            return segment
        counter = segment.capture.start if self.by_sample else segment.capture.counter
        if self.origin_ns is not None:
            counter = _samples_in(segment.time_ns - self.origin_ns, rate_hz)
        return segment._replace(
            capture=replace(segment.capture, counter=counter),
            time_ns=max(segment.time_ns + self.shift_ns, 0),
        )


def align(path: Path, site: Site, firsts: Firsts) -> dict[str, Timing]:
    """Each AP's timing, from its first track and segment. Any guess is stated in a warning."""
    segments = [segment for _, segment in firsts.values()]
    as_written = dict.fromkeys(firsts, Timing())
    if not segments or any(each.capture.samples is not None for each in segments):  # rfloc's own
        return as_written
    if site.clock.mode == "free":
        return _without_clock(path, site, firsts) or as_written
    alone = all(segment.alone for segment in segments)
    counters = [segment.capture.counter for segment in segments]
    if None not in counters and (any(counters) or not alone):  # some programs always write 0
        return _by_counters(site, firsts) if alone else as_written
    if not alone and counters.count(None) < len(counters):
        return as_written
    return _by_signal(path, site, firsts, alone) or as_written


def _by_first_sample(firsts: Firsts, by_sample: bool) -> dict[str, Timing]:
    stamps_ns = [segment.time_ns for _, segment in firsts.values() if segment.capture.datetime]
    start_ns = min(stamps_ns, default=0)
    return {ap: Timing(start_ns - own.time_ns, None, by_sample) for ap, (_, own) in firsts.items()}


def _by_counters(site: Site, firsts: Firsts) -> dict[str, Timing]:
    """Let the counters correct the hosts' stamps, which could else split an epoch."""
    zeros_ns = {
        ap: segment.time_ns
        - round((segment.capture.counter or 0) * NS_PER_S / site.signal.sample_rate_hz)
        for ap, (_, segment) in firsts.items()
    }
    usual_ns = sorted(zeros_ns.values())[len(zeros_ns) // 2]
    shifts_ns = {ap: usual_ns - zero_ns for ap, zero_ns in zeros_ns.items()}
    return {ap: Timing(shift * (abs(shift) < HOST_ERROR_NS)) for ap, shift in shifts_ns.items()}


def _without_clock(path: Path, site: Site, firsts: Firsts) -> dict[str, Timing] | None:
    """Free-running APs need their hosts' stamps, unless those cannot be right."""
    segments = [segment for _, segment in firsts.values()]
    starts_ns = [segment.time_ns for segment in segments]
    shortest_s = min(segment.samples for segment in segments) / site.signal.sample_rate_hz
    apart_s = (max(starts_ns) - min(starts_ns)) / NS_PER_S
    if len(segments) > 1 and not all(segment.capture.datetime for segment in segments):
        fault = "has files with no time"
    elif all(segment.alone for segment in segments) and apart_s > max(shortest_s, SHORTEST_CYCLE_S):
        fault = f"has stamps {apart_s:.3g} s apart, so that by those the files do not overlap"
    else:
        return None
    log.warning(f"{path} {fault}; all were taken to start together")
    return _by_first_sample(firsts, by_sample=False)


def _by_signal(path: Path, site: Site, firsts: Firsts, alone: bool) -> dict[str, Timing] | None:
    choices, shifted = _choices(site, firsts, alone), False
    # A radio's own delay may be longer than SLACK_S, and a calibration or a beacon can mend that.
    for slack_s in (SLACK_S, 1 / site.signal.subcarrier_spacing_hz):
        found = {text: _agreement(site, firsts, each, slack_s) for text, each in choices.items()}
        best = max(found, key=lambda text: round(found[text][0], 6), default="")
        if best and found[best][0]:
            off = _agreement(site, firsts, choices[best], TIGHT_S)[1]
            verdict = _STILL_OFF if off else _ROUGHLY.format(_reach(site, firsts, TIGHT_S))
            log.warning(f"{path} has no sample counter, so {best}; {verdict}")
            return choices[best]
        shifted = any(apart for _, apart in found.values())
    if shifted:
        raise RflocError(
            f"{path}: the files hold the same signal, but they neither start {_start(site)} nor "
            "are stamped to the sample; start all radios at one time on their common clock, or "
            'give each file its core:global_index, or use a beacon and clock.mode = "free"'
        )
    if not alone:
        return None
    best = next(iter(choices))
    log.warning(f"{path} has no sample counter, so {best}; no signal in them can confirm that")
    return choices[best]


def _start(site: Site) -> str:
    return "as a cycle began" if site.clock.mode == "shared" else "on the same sample"


def _choices(site: Site, firsts: Firsts, alone: bool) -> dict[str, dict[str, Timing]]:
    """The timings that the files may have, by their description. The first wins a tie."""
    shared, segments = site.clock.mode == "shared", [segment for _, segment in firsts.values()]
    together = {f"all files were taken to start {_start(site)}": _by_first_sample(firsts, True)}
    exact, earliest_ns = "the stamps were taken as exact", min(each.time_ns for each in segments)
    origins_ns = {exact: earliest_ns}
    if shared:
        origins_ns = {
            f"{exact}, and the first file to start {_start(site)}": earliest_ns,
            f"{exact}, and cycles to be counted from 1970": 0,
        }
    by_stamps = {
        text: dict.fromkeys(firsts, Timing(origin_ns=origin_ns))
        for text, origin_ns in origins_ns.items()
        if all(segment.capture.datetime for segment in segments)
    }
    if alone:
        return together | by_stamps
    return by_stamps if shared else by_stamps | together  # only stamps tell of gaps


def _agreement(
    site: Site, firsts: Firsts, timings: dict[str, Timing], slack_s: float
) -> tuple[float, bool]:
    """How alike the signals are under a timing, and whether some are alike only when shifted."""
    rate_hz, aps = site.signal.sample_rate_hz, list(firsts)[:COMPARED_APS]
    counters = {ap: timings[ap].applied(firsts[ap][1], rate_hz).capture.counter or 0 for ap in aps}

    def heard(ap: str, counter: int) -> ComplexArray:
        (track, segment), skip = firsts[ap], counter - counters[ap]
        count = min(segment.samples - skip, COMPARED_SAMPLES)
        return track.read(segment, skip, count)[0] if count > 0 else np.zeros(0, np.complex64)

    if site.clock.mode == "shared":  # the transmitters are on this clock too
        sent = [transmit_cycle(site, tx.id) for tx in site.transmitters[:COMPARED_TRANSMITTERS]]
        cycle = np.sum(sent, axis=0) if sent else np.zeros(1, np.complex64)
        pairs = [
            (np.resize(np.roll(cycle, -(at % cycle.size)), COMPARED_SAMPLES), heard(ap, at))
            for ap, at in counters.items()
        ]
    else:
        instants = [(pair, max(counters[ap] for ap in pair)) for pair in pairwise(aps)]
        pairs = [(heard(one, at), heard(other, at)) for (one, other), at in instants]
    reach = _reach(site, firsts, slack_s)
    peaks = [_peaks(one, other, reach) for one, other in pairs]
    agreeing = sum(near for near, highest in peaks if highest and near >= AS_HIGH * highest)
    return agreeing, any(near < AS_HIGH * highest for near, highest in peaks)


def _reach(site: Site, firsts: Firsts, slack_s: float) -> int:
    """The samples by which two APs may hear one signal apart."""
    corners_m = [(*xy_m, site.aps[0].position_m[2]) for xy_m in site.area.corners_m]
    places_m = corners_m + [site.ap(ap).position_m for ap in list(firsts)[:COMPARED_APS]]
    widest_m = max(math.dist(one, other) for one in places_m for other in places_m)
    return math.ceil((widest_m / LIGHT_M_PER_S + slack_s) * site.signal.sample_rate_hz)


def _peaks(one: ComplexArray, other: ComplexArray, reach: int) -> tuple[float, float]:
    """Two signals' correlation within `reach` samples of no lag, and at any lag; 0 if chance."""
    count = min(one.size, other.size)
    if count <= 2 * reach or not (np.isfinite(one).all() and np.isfinite(other).all()):
        return 0.0, 0.0
    size = 2 << (count - 1).bit_length()
    spectra = [np.fft.fft(each[:count] - each[:count].mean(), size) for each in (one, other)]
    # Limiting each frequency's weight keeps a spur or a carrier from ruling the result.
    for spectrum in spectra:
        levels = np.abs(spectrum)
        spectrum /= np.maximum(levels, np.quantile(levels[::16], 0.9)) + 1e-30
    likeness = np.abs(np.fft.ifft(spectra[0] * spectra[1].conj()))
    if not likeness.max() > STANDS_OUT * np.sqrt(np.mean(likeness**2)):
        return 0.0, 0.0
    return float(np.roll(likeness, reach)[: 2 * reach + 1].max()), float(likeness.max())


def _samples_in(time_ns: int, rate_hz: float) -> int:
    """In whole numbers, as a float cannot hold the samples since 1970."""
    numerator, denominator = float(rate_hz).as_integer_ratio()
    return (2 * time_ns * numerator + denominator * NS_PER_S) // (2 * denominator * NS_PER_S)
