"""Channels from known places, and the direct path in each."""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import median_low
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.linalg import cholesky, solve_triangular

from rfloc.array.aperture import Aperture
from rfloc.array.beamforming import delay_scan
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.model.echoes import echo_covariance, rooms_of
from rfloc.model.parameters import Parameters
from rfloc.ranging.scan import direct_path_logs, matched
from rfloc.ranging.whitening import rounded_level, whitening_of
from rfloc.records.channel import Channel
from rfloc.waveform.tones import delayed

SIGNIFICANT = 3.0  # standard errors, below which a first guess at a cable's delay is taken as 0
MEDIAN_ERROR = 1.86  # a median's standard error, in median absolute deviations over sqrt(n)
LONGEST_CABLE_TAPS = 8.0  # between two antennas of one AP
AROUND_TAPS = np.arange(-3, 0.7, 1 / 32)  # the strongest tap, where the direct path is looked for


class PointChannel(NamedTuple):
    """One known place's channel, the vector from the AP to it, and its weight in a fit."""

    channel: Channel
    towards_m: FloatArray
    weight: float = 1.0


class Aligned(NamedTuple):
    """A channel with its direct path moved to delay 0, and with its echoes and noise made white.

    Attributes:
        white: Shape (antenna, coordinate).
        whitener: From tones to those coordinates, shape (tone, coordinate).
        direct: The unit vector along which the direct path lies, shape (coordinate,).
    """

    white: ComplexArray
    whitener: ComplexArray
    direct: ComplexArray

    @property
    def gains(self) -> ComplexArray:
        """The direct path's on each antenna, in sigmas."""
        return np.asarray(self.white @ self.direct.conj())


def aligned(
    channel: Channel, response: ComplexArray, aperture: Aperture, model: Parameters
) -> Aligned:
    """At the delay and in the room that ranging finds likeliest, given the array's `response`."""
    # One decay for all points: an array that is still flawed would choose among them by chance.
    model = replace(model, echo_decays_m=(median_low(model.echo_decays_m),))
    tones, level = channel.normalised()
    level = rounded_level(level + model.distortion)
    whitening = whitening_of(aperture, np.full(tones.shape[1], level), model)
    delay = aperture.delays[delay_scan(tones, aperture.delay_sums)[1].argmax()]
    sums, logs = matched(tones, aperture, whitening, delay + AROUND_TAPS)
    logs += direct_path_logs(np.abs(response.conj() @ sums) ** 2, len(tones), whitening)[0]
    at, room = divmod(int(logs.argmax()), logs.shape[1])
    delay += AROUND_TAPS[at]
    whitener = _whitener(aperture.tones.tobytes(), aperture.tap_m, level, room, model)
    direct = whitener.sum(axis=0)
    white = (tones * delayed(aperture.tones, -delay)) @ whitener
    return Aligned(white, whitener, direct / np.linalg.norm(direct))


@lru_cache(maxsize=128)
def _whitener(
    tones: bytes, tap_m: float, noise: float, room: int, model: Parameters
) -> ComplexArray:
    rooms, wavenumbers = rooms_of(model), math.tau * np.frombuffer(tones) / tap_m
    echoes = echo_covariance(wavenumbers, model.echo_decays_m[rooms.decays[room]], model)
    identity = np.eye(len(echoes))
    lower = cholesky(noise * identity + rooms.echo_powers[room] * echoes, lower=True)
    return np.asarray(solve_triangular(lower, identity, lower=True).T, np.complex64)


def strongest_taps(
    aperture: Aperture, points: Sequence[PointChannel]
) -> tuple[FloatArray, ComplexArray]:
    """Each antenna's delay in taps; and, less those, each point's strongest tap on each antenna."""
    values = np.array([each.channel.normalised()[0] for each in points])  # (point, antenna, tone)
    lags = np.arange(-LONGEST_CABLE_TAPS, LONGEST_CABLE_TAPS, 0.04)
    reference = np.argmax(np.sum(np.abs(values) ** 2, axis=(0, 2)))
    products = values * values[:, reference, None].conj()
    slips = lags[np.abs(products @ delayed(aperture.tones, -lags).T).argmax(axis=-1)]
    delays = np.median(slips, axis=0)
    places = sum(each.weight for each in points)
    error = MEDIAN_ERROR * np.median(np.abs(slips - delays), axis=0) / math.sqrt(places)
    delays = np.where(np.abs(delays) > SIGNIFICANT * error, delays, 0.0)
    delays -= delays.mean()

    taps = (values * delayed(aperture.tones, -delays)) @ aperture.delay_sums.T
    strongest = np.sum(np.abs(taps) ** 2, axis=1).argmax(axis=-1)
    return delays, taps[np.arange(len(points)), :, strongest]
