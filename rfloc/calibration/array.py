"""An array's flaws, and how to undo them.

What antenna m delivers is  gain[m] * exp(-2j pi f delay[m]) * (C a)[m], where C couples
neighbours and a is the ideal response of an array that is turned a little from its stated facing.
"""

import dataclasses

import numpy as np
from msgspec.structs import replace

from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.calibration.hold import correction_for
from rfloc.calibration.parameters import ApCalibration
from rfloc.ranging.beamforming import Aperture, array_response
from rfloc.records.channel import Channel
from rfloc.site.schema import Ap


class Equaliser:
    """Takes an AP's channel to what an ideal array would have received."""

    def __init__(self, calibration: ApCalibration, aperture: Aperture) -> None:
        delays = np.array(calibration.antenna_delays_s) * LIGHT_M_PER_S / aperture.tap_m
        self._factors = correction_for(gains_of(calibration), delays, aperture.tones)
        self._decoupling = np.linalg.pinv(coupling_of(calibration)).astype(np.complex64)

    def __call__(self, channel: Channel) -> Channel:
        response = self._decoupling @ (self._factors * channel.response)
        return dataclasses.replace(channel, response=response)


def ideal_response(
    ap: Ap, turn_deg: float, aperture: Aperture, towards_m: FloatArray
) -> ComplexArray:
    """The rows of `array_response` for a point."""
    nearness = 1 / max(float(np.linalg.norm(towards_m)), 0.1)
    cosine = float(towards_m @ ap.axis(turn_deg)) * nearness
    return array_response(aperture.offsets_m, aperture.wavenumber, cosine, nearness)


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
