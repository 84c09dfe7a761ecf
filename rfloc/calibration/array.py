"""An array's flaws, and how to undo them.

What antenna m delivers is  filter(f) * gain[m] * exp(-2j pi f delay[m]) * (C a)[m], where C couples
neighbours and a is the ideal response of an array that is turned a little from its stated facing.
"""

import numpy as np
from msgspec.structs import replace

from rfloc.array.aperture import Aperture
from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.calibration.hold import correction_for
from rfloc.calibration.parameters import FILTER_ORDERS, ApCalibration
from rfloc.records.channel import Channel


class Equaliser:
    """Takes an AP's channel to what an ideal array would have received."""

    def __init__(self, calibration: ApCalibration, aperture: Aperture) -> None:
        delays = np.array(calibration.antenna_delays_s) * LIGHT_M_PER_S / aperture.tap_m
        terms = np.array([complex(*term) for term in calibration.filter], complex)
        unfilter = np.exp(-terms @ filter_shapes(aperture.tones)[: terms.size]).astype(np.complex64)
        self._factors = correction_for(gains_of(calibration), delays, aperture.tones) * unfilter
        self._noise_factors = np.mean(np.abs(self._factors) ** 2, axis=0)
        decoupling = np.linalg.pinv(coupling_of(calibration)).astype(np.complex64)
        self._decoupling = decoupling if calibration.coupling else None

    def __call__(self, channel: Channel) -> Channel:
        response, noise = self.applied(channel.response, channel.noise)
        return channel.replaced(response=response, noise=noise)

    def applied(
        self, response: ComplexArray, noise: FloatArray | None
    ) -> tuple[ComplexArray, FloatArray | None]:
        response = self._factors * response
        if self._decoupling is not None:
            response = self._decoupling @ response
        return response, None if noise is None else noise * self._noise_factors


def filter_shapes(tones: FloatArray) -> FloatArray:
    """The Legendre polynomials over the band, from order 1 on; shape (order, tone)."""
    return np.asarray(np.polynomial.legendre.legvander(2 * tones, FILTER_ORDERS).T[1:])


def gains_of(calibration: ApCalibration) -> ComplexArray:
    levels = 10 ** (np.array(calibration.gains_db) / 20)
    gains: ComplexArray = levels * np.exp(1j * np.radians(calibration.phases_deg))
    return gains


def with_gains(calibration: ApCalibration, gains: ComplexArray) -> ApCalibration:
    """Levels against their median, phases against the first antenna's."""
    levels_db = np.clip(20 * np.log10(np.abs(gains) / np.median(np.abs(gains)) + 1e-9), -90, 90)
    phases_deg = np.degrees(np.angle(gains * gains[0].conj()))
    return replace(calibration, gains_db=levels_db.tolist(), phases_deg=phases_deg.tolist())


def coupling_of(calibration: ApCalibration) -> ComplexArray:
    matrix = np.eye(len(calibration.gains_db), dtype=complex)
    for one, other, real, imag in calibration.coupling:
        matrix[one, other] = matrix[other, one] = complex(real, imag)
    return matrix
