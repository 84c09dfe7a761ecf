"""Look into one snapshot of a recording: its spectrum, and the channel of each pilot in it."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.text import format_time
from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.files.sigmf.reader import Recording
from rfloc.receiver.channels import ChannelReceiver
from rfloc.receiver.levels import Levels
from rfloc.records.channel import Channel
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import delay_window_s, delayed

LEAST_DB = -200.0  # stands in for the logarithm of nothing
STEPS_PER_TAP = 8
ANGLES_DEG = np.linspace(-90, 90, 361)


@dataclass(frozen=True, eq=False)
class ChannelView:
    """One transmitter as one AP heard it, with no calibration. Powers are in dB below the peak.

    Attributes:
        excess_m: Path length beyond the strongest arrival's, shape (delay,).
        impulse_db: Mean over the antennas, shape (delay,).
        map_db: Shape (angle, delay), for plane waves at ANGLES_DEG counter-clockwise from
            `facing_deg`. None with one antenna.
    """

    tx: str
    snr_db: float
    carrier_offset_hz: float
    excess_m: FloatArray
    impulse_db: FloatArray
    map_db: FloatArray | None


@dataclass(frozen=True, eq=False)
class Inspection:
    """One snapshot.

    Attributes:
        spectrum_dbfs: Mean power per subcarrier at `frequencies_hz`, shape (antenna, frequency).
        channels: One for each transmitter heard, the strongest first.
    """

    ap: str
    time_ns: int
    level_dbfs: float
    clipped: int
    bandwidth_hz: float
    frequencies_hz: FloatArray
    spectrum_dbfs: FloatArray
    channels: tuple[ChannelView, ...]

    def summary(self) -> str:
        """What `rfloc inspect` prints."""
        lines = [
            f"{self.ap} at {format_time(self.time_ns)}: loudest symbol {self.level_dbfs:.1f} dBFS, "
            f"{self.clipped} values clipped"
        ]
        lines += [
            f"{channel.tx}: SNR {channel.snr_db:.1f} dB, "
            f"carrier offset {channel.carrier_offset_hz / 1e3:+.1f} kHz"
            for channel in self.channels
        ]
        return "\n".join(lines if self.channels else [*lines, "no pilot found"])


def inspect_recording(
    site: Site, recording: Recording, ap_id: str | None = None, number: int = 0
) -> Inspection:
    """Inspect an AP's snapshot, counted from 0. By default the AP is the recording's first."""
    ap = site.ap(ap_id or recording.aps[0])
    snapshots = recording.snapshots(recording.aps[0] if recording.anonymous else ap.id)
    snapshot = next(islice(snapshots, number, None), None) if 0 <= number < 2**62 else None
    if snapshot is None:
        raise RflocError(
            f'{recording.path} has no snapshot {number} of "{ap.id}"; they count from 0'
        )
    if not np.isfinite(snapshot.iq).all():
        raise RflocError(
            f"{recording.path}: snapshot {number} has samples that are not finite; "
            "check the sample type and its byte order"
        )
    if len(snapshot.iq) != ap.antennas:
        raise RflocError(f'{recording.path} has other antennas than "{ap.id}"; name another AP')
    return _inspect(site, ap, snapshot)


def _inspect(site: Site, ap: Ap, snapshot: Snapshot) -> Inspection:
    signal, size = site.signal, site.signal.fft_size
    levels = Levels(snapshot.iq, size)
    receiver = ChannelReceiver(site, ap, thorough=True)
    channels = receiver.receive(snapshot.iq, levels, snapshot.counter).channels
    strongest_first = sorted(channels.values(), key=lambda channel: -channel.level_db)
    return Inspection(
        ap.id,
        snapshot.time_ns,
        float(_decibels(levels.power.max())),
        levels.clipped,
        signal.bandwidth_hz,
        np.fft.fftshift(np.fft.fftfreq(size, 1 / signal.sample_rate_hz)),
        _spectrum_dbfs(snapshot.iq, size),
        tuple(_view(site, ap, channel) for channel in strongest_first),
    )


def _spectrum_dbfs(iq: ComplexArray, size: int) -> FloatArray:
    """Welch's estimate, scaled so that its values add up to the mean power."""
    window = np.hanning(size)
    blocks = np.lib.stride_tricks.sliding_window_view(iq, size, axis=1)[:, :: size // 2]
    power = (np.abs(np.fft.fft(blocks * window)) ** 2).mean(axis=1) / (size * window @ window)
    return _decibels(np.fft.fftshift(power, axes=1))


def _view(site: Site, ap: Ap, channel: Channel) -> ChannelView:
    signal, numerology = site.signal, Numerology(site.signal)
    delays_s = np.arange(*delay_window_s(numerology), 1 / (STEPS_PER_TAP * signal.bandwidth_hz))
    # The taper widens a peak by half, but its side lobes would otherwise pass for echoes.
    tapered = channel.response * np.hamming(channel.frequency_hz.size)
    taps = tapered @ delayed(channel.frequency_hz - signal.carrier_hz, -delays_s).T
    power = (np.abs(taps) ** 2).mean(axis=0)
    map_db = None
    if ap.antennas > 1:
        offsets = np.array(ap.offsets_m(signal.wavelength_m)) / signal.wavelength_m
        cosines = np.sin(np.radians(ANGLES_DEG))  # of the angle to the array's axis
        steering = np.exp(1j * math.tau * np.outer(cosines, offsets))
        beams = np.abs(np.conj(steering) @ taps) ** 2
        map_db = _decibels(beams / beams.max())
    return ChannelView(
        channel.tx,
        channel.snr_db,
        channel.rate_error * signal.carrier_hz,
        (delays_s - delays_s[power.argmax()]) * LIGHT_M_PER_S,
        _decibels(power / power.max()),
        map_db,
    )


def _decibels(power: FloatArray | float) -> FloatArray:
    decibels: FloatArray = 10 * np.log10(np.maximum(power, 10 ** (LEAST_DB / 10)))
    return decibels
