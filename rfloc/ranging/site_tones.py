"""Make an estimator of a fit that works in taps, on the tones of a site's own signal."""

import math
from collections.abc import Callable

from rfloc.base.units import ComplexArray
from rfloc.ranging.beamforming import Aperture, aperture_of
from rfloc.ranging.first_path import Arrival
from rfloc.ranging.ranger import OPTIMISM, Estimator
from rfloc.records.channel import Channel
from rfloc.records.report import Path
from rfloc.site.schema import Site
from rfloc.waveform.numerology import Numerology

# Echoes off floor and ceiling are too close to resolve, so no bound is ever reached.
DELAY_FLOOR_TAPS = 0.005
COSINE_FLOOR = 0.004


def on_site_tones(
    fit: Callable[[ComplexArray, float, Aperture], list[Arrival]], site: Site
) -> Estimator:
    """`fit` takes (antenna, tone) of unit mean power and its noise variance."""
    numerology, tap_s = Numerology(site.signal), 1 / site.signal.bandwidth_hz

    def estimate(channel: Channel) -> list[Path]:
        assert channel.antennas_m is not None
        aperture = aperture_of(tuple((channel.antennas_m @ channel.axis).tolist()), numerology)
        return [
            Path(
                arrival.delay * tap_s,
                OPTIMISM * math.hypot(arrival.delay_sigma, DELAY_FLOOR_TAPS) * tap_s,
                arrival.cosine,
                OPTIMISM * math.hypot(arrival.cosine_sigma, COSINE_FLOOR),
            )
            for arrival in fit(*channel.normalised(), aperture)
        ]

    return estimate
