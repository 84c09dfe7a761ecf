"""The direct path's complex gain, which tells a link's length to a fraction of a wavelength.

With C for the covariance of echoes and noise, and s for a path at some delay, each antenna's is

    gain = s' C^-1 h / s' C^-1 s

Its phase hardly changes with that delay, but the echoes that it lets in do. The CPU node knows the
delay better than one AP can, so the gain is given for several.
"""

import math
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from rfloc.array.aperture import channel_aperture
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.model.parameters import Parameters
from rfloc.ranging.scan import matched
from rfloc.ranging.whitening import whitening_of, with_distortion
from rfloc.records.channel import Channel
from rfloc.records.report import Gains

STEP_TAPS = 0.25
AROUND_TAPS = np.arange(-2, 1, STEP_TAPS)  # the likeliest path, which is late more often than early


def direct_gains(channel: Channel, delay_s: float, model: Parameters) -> Gains:
    """Of a `prepared` channel whose likeliest direct path is at `delay_s`, from its origin."""
    aperture = channel_aperture(channel)
    tones, noise = with_distortion(channel, model)
    whitening = whitening_of(aperture, np.maximum(noise, model.gain_noise), _one_room(model))
    tap_s = aperture.tap_m / LIGHT_M_PER_S
    around = AROUND_TAPS if aperture.tones.size > 1 else np.zeros(1)
    sums = matched(tones, aperture, whitening, delay_s / tap_s + around - model.gain_lead_taps)[0]
    carrier_hz = round(aperture.wavenumber * LIGHT_M_PER_S / math.tau)
    first_s, step_s = (float(f"{taps * tap_s:.4g}") for taps in (around[0], STEP_TAPS))
    return Gains.of(sums[..., 0] / whitening.gains[0], carrier_hz, first_s, step_s)


@lru_cache(maxsize=8)
def _one_room(model: Parameters) -> Parameters:
    """Early echoes bend a phase the most. And unlike noise, they do not average out over epochs."""
    return replace(
        model,
        echo_decays_m=(min(model.echo_decays_m),),
        echo_powers=(model.gain_echo_power,),
        direct_powers=(1.0,),
    )
