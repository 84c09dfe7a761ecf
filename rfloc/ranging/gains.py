"""The direct path's complex gain, which tells a link's length to a fraction of a wavelength.

With C for the covariance of echoes and noise, and s for a path at some delay, each antenna's is

    gain = s' C^-1 h / s' C^-1 s

Its phase hardly changes with that delay, but the echoes that it lets in do. The CPU node knows the
delay better than one AP can, so the gain is given for several.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfloc.array.aperture import channel_aperture
from rfloc.array.beamforming import sums_from
from rfloc.base.kernels import kernel
from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, IntArray
from rfloc.model.parameters import Parameters
from rfloc.ranging.whitening import echo_root, is_even, with_distortion
from rfloc.records.channel import Channel
from rfloc.records.report import GAIN_UNIT, Gains
from rfloc.waveform.tones import delayed

STEP_TAPS = 0.25
AROUND_TAPS = np.arange(-2, 1, STEP_TAPS)  # the likeliest path, which is late more often than early
FULL = 32767 / GAIN_UNIT  # the largest part of a gain that can be sent
_PART = np.dtype("<i2")


class _Filters(NamedTuple):
    """`rows` (delay, tone) give the gains around a path at delay 0, from `first_s` on."""

    rows: ComplexArray
    first_s: float
    step_s: float


def direct_gains(channel: Channel, delay_s: float, model: Parameters) -> Gains:
    """Of a `prepared` channel whose likeliest direct path is at `delay_s`, from its origin."""
    aperture = channel_aperture(channel)
    tones, noise = with_distortion(channel, model, model.gain_noise)
    compute = _kept if is_even(noise) else _filters
    filters = compute(aperture.tones.tobytes(), aperture.tap_m, noise.tobytes(), model)
    delay = delay_s * LIGHT_M_PER_S / aperture.tap_m
    gains = sums_from(filters.rows, tones, aperture.tones, delay)
    carrier_hz = round(aperture.wavenumber * LIGHT_M_PER_S / math.tau)
    return packed(gains, carrier_hz, filters.first_s, filters.step_s)


def packed(values: ComplexArray, carrier_hz: float, first_s: float, step_s: float) -> Gains:
    """`Gains.of`, compiled, for complex64 values (delay, antenna)."""
    parts = np.empty(2 * values.size, _PART)
    _pack(values.ravel(), parts)
    return Gains(carrier_hz, first_s, step_s, values.shape[1], parts.tobytes())


@kernel
def _pack(values: ComplexArray, parts: IntArray) -> None:
    for n in range(parts.size):
        part = values[n // 2].imag if n % 2 else values[n // 2].real
        part = FULL if part > FULL else -FULL if part < -FULL else part
        parts[n] = math.floor(part * GAIN_UNIT + 0.5)


def _filters(tones: bytes, tap_m: float, noise: bytes, model: Parameters) -> _Filters:
    """Early echoes bend a phase the most. And unlike noise, they do not average out over epochs.

    So the room is that of the shortest decay, with echoes of the power q. Where the noise is white,
    they have the covariance q R R', and s lies among them. With G = R' R,

        C^-1 s = R (G + q G G)^-1 R' s
    """
    scales = np.frombuffer(noise) ** -0.5
    root = echo_root(tones, tap_m, min(model.echo_decays_m), scales, model)
    turned = root.conj().T
    gram = turned @ root
    parts = lapack.zposv(gram, turned @ scales)[1]  # by Cholesky's factor
    parts = lapack.zposv(np.eye(len(gram)) + model.gain_echo_power * gram, parts)[1]
    weights = (root @ parts).conj() * scales
    around = _around(tones, tap_m, model.gain_lead_taps)
    rows = around.rows * (weights / weights.sum().real).astype(np.complex64)
    return _Filters(rows, around.first_s, around.step_s)


_kept = lru_cache(maxsize=64)(_filters)


@lru_cache(maxsize=16)
def _around(tones: bytes, tap_m: float, lead_taps: float) -> _Filters:
    """Those that weigh all tones alike."""
    own, tap_s = np.frombuffer(tones), tap_m / LIGHT_M_PER_S
    around = AROUND_TAPS if own.size > 1 else np.zeros(1)
    first_s, step_s = (float(f"{taps * tap_s:.4g}") for taps in (around[0], STEP_TAPS))
    return _Filters(delayed(own, lead_taps - around), first_s, step_s)
