"""Channels from known places: where their direct paths lie, and how far each can be trusted."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.ranging.aperture import Aperture
from rfloc.ranging.direct_path import USUAL_DECAY_M, with_floor
from rfloc.ranging.echoes import eigenvectors, profile_of
from rfloc.ranging.scan import DIRECT_POWERS, ECHO_POWERS, LOG_PRIORS, matched
from rfloc.records.channel import Channel
from rfloc.waveform.tones import delayed

SIGNIFICANT = 3.0  # standard errors, below which a first guess at a cable's delay is taken as 0
MEDIAN_ERROR = 1.86  # a median's standard error, in median absolute deviations over sqrt(n)
LONGEST_CABLE_TAPS = 8.0  # between two antennas of one AP
AROUND_TAPS = np.arange(-3, 0.7, 1 / 8)  # of the strongest tap, where the direct path is looked for
BLOCKED_ODDS = 0.15  # that the first path comes from anywhere but the point
RINGING_TAPS = 3.0  # how far before the direct path a filter's ringing is seen


class PointChannel(NamedTuple):
    """One known place's channel, the vector from the AP to it, and the share of a look it is."""

    channel: Channel
    towards_m: FloatArray
    weight: float = 1.0


class AlignedChannel(NamedTuple):
    """One channel, with its direct path moved to delay 0.

    Attributes:
        tones: Shape (antenna, tone), at unit mean power.
        basis: From tones to coordinates in which echoes and noise are white; (tone, coordinate).
        path: The direct path in those, of unit length; shape (antenna, coordinate).
        kept: What whitening leaves along `path`, whose own gain is unknown.
        clear: The chance that the first path does come from the point.
    """

    tones: ComplexArray
    basis: ComplexArray
    path: ComplexArray
    kept: float
    clear: float

    def whiten(self, parts: ComplexArray) -> ComplexArray:
        """Of (..., antenna, coordinate), after `basis`."""
        along = np.tensordot(parts, self.path.conj(), 2) * np.float32(1 - self.kept)
        return np.asarray(parts - along[..., None, None] * self.path, np.complex64)


def aligned_channels(
    channels: Sequence[Channel], responses: ComplexArray, aperture: Aperture
) -> Iterator[AlignedChannel]:
    """For corrected channels, and the array's response (point, antenna) towards their places."""
    vectors, powers = _coordinates(aperture.tones.tobytes(), aperture.tap_m)
    beams = aperture.beam_sums.T
    for channel, response in zip(channels, responses, strict=True):
        tones, noise = with_floor(channel)
        level = float(noise.mean())
        profile = profile_of(aperture, USUAL_DECAY_M, np.full_like(noise, level))
        peak = np.sum(np.abs(aperture.delay_sums @ tones.T) ** 2, axis=1).argmax()
        delays = aperture.delays[peak] + AROUND_TAPS
        for step in (1 / 64, 0.0):
            sums, logs, gains = matched(tones, aperture, profile, delays)
            growth = 1 + np.outer(gains, DIRECT_POWERS) * len(tones)
            fits = np.abs(sums @ response.conj())[..., None] ** 2 * DIRECT_POWERS / growth
            fits += logs[..., None] + LOG_PRIORS - np.log(growth)
            at, echoes, direct = np.unravel_index(fits.argmax(), fits.shape)
            delay = float(delays[at])
            delays = delay + step * np.arange(-6, 7)
        # Against a first path of that delay and power from any other direction.
        sharpness = DIRECT_POWERS[direct] / growth[echoes, direct]
        own = abs(sums[at, echoes] @ response.conj()) ** 2
        others = sharpness * (np.abs(sums[at, echoes] @ beams).astype(float) ** 2 - own)
        # An array that is not yet calibrated misses every direction by a little.
        others /= 1 + 0.03 * sharpness * own
        clear = 1 / (1 + BLOCKED_ODDS * float(np.exp(np.minimum(others, 50)).mean()))

        basis = vectors * ((level + ECHO_POWERS[echoes] * powers) ** -0.5).astype(np.float32)
        path = np.outer(response, basis.sum(axis=0))
        energy = float(np.vdot(path, path).real)
        kept = (1 + DIRECT_POWERS[direct] * energy) ** -0.5
        tones = tones * delayed(aperture.tones, -delay)
        yield AlignedChannel(tones, basis, (path / energy**0.5).astype(np.complex64), kept, clear)


@lru_cache(maxsize=8)
def _coordinates(tones: bytes, tap_m: float) -> tuple[ComplexArray, FloatArray]:
    """The echoes' eigenvectors and powers, within the delays that echoes or ringing can reach."""
    vectors, powers = eigenvectors(tones, tap_m, USUAL_DECAY_M)
    early = delayed(np.frombuffer(tones), np.linspace(-RINGING_TAPS, RINGING_TAPS, 25)) @ vectors
    reach = np.diag(powers) + early.T @ early.conj() / len(early)
    strengths, span = np.linalg.eigh(reach)
    span = span[:, strengths > 1e-3]
    powers, turn = np.linalg.eigh(span.conj().T @ (powers[:, None] * span))
    return (vectors @ (span @ turn).conj()).astype(np.complex64), np.maximum(powers, 0)


def strongest_taps(
    aperture: Aperture, looks: Sequence[PointChannel]
) -> tuple[FloatArray, ComplexArray]:
    """Each antenna's delay in taps; and, less those, each point's strongest tap on each antenna."""
    values = np.array([look.channel.normalised()[0] for look in looks])  # (point, antenna, tone)
    lags = np.arange(-LONGEST_CABLE_TAPS, LONGEST_CABLE_TAPS, 0.04)
    reference = np.argmax(np.sum(np.abs(values) ** 2, axis=(0, 2)))
    products = values * values[:, reference, None].conj()
    slips = lags[np.abs(products @ delayed(aperture.tones, -lags).T).argmax(axis=-1)]
    delays = np.median(slips, axis=0)
    places = sum(look.weight for look in looks)
    error = MEDIAN_ERROR * np.median(np.abs(slips - delays), axis=0) / math.sqrt(places)
    delays = np.where(np.abs(delays) > SIGNIFICANT * error, delays, 0.0)
    delays -= delays.mean()

    taps = (values * delayed(aperture.tones, -delays)) @ aperture.delay_sums.T
    strongest = np.sum(np.abs(taps) ** 2, axis=1).argmax(axis=-1)
    return delays, taps[np.arange(len(looks)), :, strongest]
