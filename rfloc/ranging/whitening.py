"""Weigh a channel against its echoes and noise, in each of the model's rooms.

Their covariance is C = noise + power * echoes. Once the noise is white, the echoes have few strong
eigenvectors, and along each C is just 1 + power * eigenvalue. The same ones serve every delay.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfloc.array.aperture import Aperture
from rfloc.base.kernels import kernel, squared, subroutine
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


def with_distortion(
    channel: Channel, model: Parameters, least: float = 0.0
) -> tuple[ComplexArray, FloatArray]:
    """The response at unit mean power, and each tone's noise with the radios' distortion.

    Anything before the direct path that the model does not expect would pass for an earlier one.
    No tone's noise is under `least`.
    """
    tones, noise = (
        np.array(channel.response, np.complex64, order="C"),
        np.array(channel.noise, float),
    )
    _normalise(tones.ravel(), noise, float(model.distortion), float(least))
    return tones, noise


@kernel
def _normalise(values: ComplexArray, noise: FloatArray, distortion: float, least: float) -> None:
    power = total = inverses = 0.0
    for index in range(values.size):
        power += squared(values[index]) / values.size
    power = 1e-36 if power < 1e-36 else power
    for index in range(values.size):
        values[index] *= np.float32(1 / math.sqrt(power))
    for tone in range(noise.size):
        noise[tone] = noise[tone] / power + distortion
        total, inverses = total + noise[tone], inverses + 1 / noise[tone]
    even = total * inverses < NOISE_STEP * noise.size * noise.size
    level = rounded_level(total / noise.size) if even else 0.0
    for tone in range(noise.size):
        own = level if even else noise[tone]
        noise[tone] = least if own < least else own


def is_even(noise: FloatArray) -> bool:
    """Whether all tones have the very same noise."""
    data = noise.tobytes()
    return data == data[: noise.itemsize] * noise.size  # in a tenth of NumPy's time


@subroutine
def rounded_level(noise: float) -> float:
    return math.pow(NOISE_STEP, math.floor(math.log(noise) / math.log(NOISE_STEP) + 0.5))


def whitening_of(aperture: Aperture, noise: FloatArray, model: Parameters) -> Whitening:
    """`noise` is each tone's variance."""
    compute = _kept if is_even(noise) else _whitening
    return compute(aperture.tones.tobytes(), aperture.tap_m, noise.tobytes(), model)


def _whitening(tones: bytes, tap_m: float, noise: bytes, model: Parameters) -> Whitening:
    scales, rooms = np.frombuffer(noise)[:, None] ** -0.5, rooms_of(model)
    directions, eigenvalues, decays = [], [], []
    for number, decay_m in enumerate(model.echo_decays_m):
        root = echo_root(tones, tap_m, decay_m, scales[:, 0], model)
        own, turn, _ = lapack.zheevd(root.conj().T @ root)
        eigenvalues.append(own)
        directions.append(root @ turn)
        decays += [number] * own.size
    strengths = np.maximum(np.concatenate(eigenvalues), 1e-9)
    projector = np.concatenate(directions, axis=1).conj() * (scales / np.sqrt(strengths))
    in_room = np.equal.outer(decays, rooms.decays)
    sizes = 1 + in_room * np.outer(strengths, rooms.echo_powers)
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


def echo_root(
    tones: bytes, tap_m: float, decay_m: float, scales: FloatArray, model: Parameters
) -> ComplexArray:
    """R (tone, vector): echoes of unit power have the covariance R R', once tones are so scaled."""
    vectors, powers = _echo_eigenvectors(tones, tap_m, decay_m, model)
    count = max(np.count_nonzero(powers > WEAKEST / max(scales.tolist()) ** 2), 1)
    return np.asarray(vectors[:, :count] * scales[:, None])


@lru_cache(maxsize=64)
def _echo_eigenvectors(
    tones: bytes, tap_m: float, decay_m: float, model: Parameters
) -> tuple[ComplexArray, FloatArray]:
    """Shape (tone, vector), each with its power as its energy; and those, the strongest first."""
    wavenumbers = math.tau * np.frombuffer(tones) / tap_m
    powers, vectors = np.linalg.eigh(echo_covariance(wavenumbers, decay_m, model))
    powers = np.maximum(powers[::-1], 1e-30)
    return vectors[:, ::-1] * np.sqrt(powers), powers
