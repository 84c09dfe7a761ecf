"""Bursts, Wi-Fi and radios' flaws written out by hand, with no help from the simulator."""

import numpy as np
from scipy import signal

from rfloc.receiver.channels import ChannelReceiver
from rfloc.receiver.levels import Levels
from rfloc.waveform.burst import RMS, transmit_cycle
from rfloc.waveform.schedule import snapshot_samples

ECHOES = np.array([[1.0, 0.0, 0.3j, 0.2], [-0.8j, 0.4, 0.0, 0.3]])  # a tap a sample
LEVEL = 0.003  # of a burst's samples, which leaves room for Wi-Fi 40 dB above them


def noise(rng, shape, db=0.0):
    """White, this far above a burst's power."""
    size = LEVEL * 10 ** (db / 20) / np.sqrt(2)
    return size * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def bursts(site, tx, start, offset_hz=0.0, db=0.0, flawed=False, slipping_from=None):
    """A snapshot (antenna, sample) in which frame 0 starts at sample `start`.

    The carrier is offset, and the samples slip with it, from `start` on unless told. A `flawed`
    transmitter leaks its carrier and has an image.
    """
    count, rate_hz = snapshot_samples(site), site.signal.sample_rate_hz
    n = np.arange(-256, count + 256)
    sent = transmit_cycle(site, tx).take(n - start, mode="wrap") / RMS
    if flawed:
        sent = sent + 0.02 * sent.conj() + 0.03
    slope = np.fft.ifft(np.fft.fft(sent) * 2j * np.pi * np.fft.fftfreq(n.size))
    since = n - (start if slipping_from is None else slipping_from)
    sent = sent + slope * since * offset_hz / site.signal.carrier_hz
    sent = sent * np.exp(2j * np.pi * offset_hz / rate_hz * n) * LEVEL * 10 ** (db / 20)
    return np.stack([signal.lfilter(taps, 1, sent) for taps in ECHOES])[:, 256:-256]


def wifi(site, rng, low_hz, high_hz, db, span=slice(None)):
    """Noise in one band, during a span of the snapshot, this far above a burst's power."""
    count = snapshot_samples(site)
    gate, hz = np.zeros(count), np.fft.fftfreq(count, 1 / site.signal.sample_rate_hz)
    gate[span] = 1
    band = (low_hz < hz) & (hz < high_hz)
    sent = np.fft.ifft(np.fft.fft(noise(rng, count, db) * gate) * band) / np.sqrt(band.mean())
    return np.outer([1, np.exp(2j)], sent)


def channel_error(site, channel, start, offset_hz):
    """A channel less the true one (antenna, tone), which is fitted only in gain and phase."""
    hz, rate_hz = channel.frequency_hz - site.signal.carrier_hz, site.signal.sample_rate_hz
    delays_s = (start + np.arange(ECHOES.shape[1])) / rate_hz - channel.origin_s
    true = ECHOES @ np.exp(-2j * np.pi * np.outer(delays_s, hz + offset_hz))
    weighed = true / channel.noise
    return channel.response - true * np.vdot(weighed, channel.response) / np.vdot(weighed, true)


class Listening:
    """An AP's receiver, given a snapshot every tenth of a second."""

    def __init__(self, site, floor_db=-25.0):
        self._site, self._receiver = site, ChannelReceiver(site, site.aps[0])
        self._time_ns, self._floor_db, self.rng = 0, floor_db, np.random.default_rng(0)

    def __call__(self, iq):
        shape = 2, snapshot_samples(self._site)
        iq = (iq + noise(self.rng, shape, self._floor_db) + 0.002).astype(np.complex64)
        self._time_ns += 100_000_000
        levels = Levels(iq, self._site.signal.fft_size)
        return self._receiver.receive(iq, levels, 0, self._time_ns)
