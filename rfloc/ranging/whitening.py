"""Weigh a channel against its echoes and noise, in each of the model's rooms.

Their covariance is C = noise + power * echoes. Once the noise is white, the echoes have few strong
eigenvectors, and along each C is just 1 + power * eigenvalue. The same ones serve every delay.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.array.aperture import Aperture
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.model.echoes import echo_covariance, rooms_of
from rfloc.model.parameters import Parameters
from rfloc.records.channel import Channel

WEAKEST = 0.03  # of the noise: an eigenvector with less power than this tells nothing
# Noise is taken to within this factor, so that a whitening can be kept: tones count as equally
# noisy unless weighing them would gain as much, and their level is then rounded to a power of it.
NOISE_STEP = math.sqrt(2)


class Whitening(NamedTuple):
    """For a channel h on one antenna, and a direct path s at delay 0.

    Attributes:
        projector: From tones to the eigenvectors of all decays, shape (tone, vector).
        explained: The share of each one's energy that a room's echoes explain, (vector, room).
        matched: What gives s' C^-1 h from them; likewise.
        gains: s' C^-1 s, shape (room,).
        log_sizes: The log-determinant of C, less the noise's; likewise.
        direct_powers: Likewise.
    """

    projector: ComplexArray
    explained: FloatArray
    matched: ComplexArray
    gains: FloatArray
    log_sizes: FloatArray
    direct_powers: FloatArray


def with_distortion(channel: Channel, model: Parameters) -> tuple[ComplexArray, FloatArray]:
    """The response at unit mean power, and each tone's noise with the radios' distortion.

    Anything before the direct path that the model does not expect would pass for an earlier one.
    """
    assert channel.noise is not None
    tones, level = channel.normalised()
    noise = channel.noise * (level * channel.noise.size / max(channel.noise.sum(), 1e-300))
    noise += model.distortion
    level += model.distortion
    if level * (1 / noise).sum() < NOISE_STEP * noise.size:
        noise.fill(rounded_level(level))
    return tones, noise


def is_even(noise: FloatArray) -> bool:
    """Whether all tones have the very same noise."""
    data = noise.tobytes()
    return data == data[: noise.itemsize] * noise.size  # in a tenth of NumPy's time


def rounded_level(noise: float) -> float:
    return NOISE_STEP ** round(math.log(noise, NOISE_STEP))


def whitening_of(aperture: Aperture, noise: FloatArray, model: Parameters) -> Whitening:
    """`noise` is each tone's variance."""
    compute = _kept if is_even(noise) else _whitening
    return compute(aperture.tones.tobytes(), aperture.tap_m, noise.tobytes(), model)


def _whitening(tones: bytes, tap_m: float, noise: bytes, model: Parameters) -> Whitening:
    scales, rooms = np.frombuffer(noise)[:, None] ** -0.5, rooms_of(model)
    projectors, strengths, decays = [], [], []
    for number, decay_m in enumerate(model.echo_decays_m):
        vectors, powers = echo_eigenvectors(tones, tap_m, decay_m, model)
        count = max(int(np.count_nonzero(powers * scales.max() ** 2 > WEAKEST)), 1)
        root = vectors[:, :count] * np.sqrt(powers[:count]) * scales
        own, turn = np.linalg.eigh(root.conj().T @ root)
        strengths.append(np.maximum(own, 1e-9))
        projectors.append((root @ (turn / np.sqrt(strengths[-1]))).conj() * scales)
        decays += [number] * count
    projector, in_room = np.hstack(projectors), np.equal.outer(decays, rooms.decays)
    sizes = 1 + in_room * np.outer(np.concatenate(strengths), rooms.echo_powers)
    direct = projector.sum(axis=0)
    matched = in_room * direct.conj()[:, None] / sizes
    return Whitening(
        projector.astype(np.complex64),
        1 - 1 / sizes,
        matched.astype(np.complex64),
        (direct @ matched).real,
        np.log(sizes).sum(axis=0),
        rooms.direct_powers,
    )


_kept = lru_cache(maxsize=64)(_whitening)


@lru_cache(maxsize=64)
def echo_eigenvectors(
    tones: bytes, tap_m: float, decay_m: float, model: Parameters
) -> tuple[ComplexArray, FloatArray]:
    """Shape (tone, vector); and their powers, the strongest first."""
    wavenumbers = math.tau * np.frombuffer(tones) / tap_m
    powers, vectors = np.linalg.eigh(echo_covariance(wavenumbers, decay_m, model))
    return vectors[:, ::-1], np.maximum(powers[::-1], 1e-30)
