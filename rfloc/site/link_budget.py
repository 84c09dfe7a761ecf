"""The link budget that the drivers, the simulator, the planner and `rfloc doctor` share.

Powers and noise are typical figures at 5.8 GHz, and none was measured here. Units differ by a few
decibels, and most send more at a lower carrier.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rfloc.site.radio import RadioSettings
from rfloc.site.schema import Signal
from rfloc.site.usrp_models import B210, likely_model

BURST_DBFS = -6.0  # a burst's RMS in the converter, which leaves its peaks about 1.5 dB of room
NOISE_DBM_PER_HZ = {"pluto": -166.0, "usrp": -167.0}  # with the noise figure
# Below the device's highest gain. A receiver keeps headroom for a near transmitter, and a
# transmitter stays at some microwatts until the user decides that more is allowed.
DEFAULT_BACK_OFF_DB = {"rx": 20.0, "tx": 30.0}


class Output(NamedTuple):
    """What a kind of radio sends. `UsrpModel` describes the fields."""

    highest_gain_db: float
    tone_dbm: float
    strongest_dbm: float

    def burst_dbm(self, gain_db: float) -> float:
        return self.tone_dbm + BURST_DBFS - max(self.highest_gain_db - gain_db, 0.0)

    def words(self, gain_db: float) -> str:
        """For a user, whose licence limits the most that is sent."""
        typical_dbm = self.burst_dbm(gain_db)
        most_dbm = math.ceil(typical_dbm + self.strongest_dbm - self.tone_dbm)
        return f"about {typical_dbm:z.0f} dBm (perhaps up to {most_dbm})"


PLUTO = Output(0.0, 6.0, 8.0)
HIGHEST_DBM = {"pluto": PLUTO.tone_dbm + BURST_DBFS, "usrp": B210.tone_dbm + BURST_DBFS}


def output_of(
    signal: Signal, radio: RadioSettings, found: Mapping[str, str] | None = None
) -> Output:
    """Of a real radio. `found` is what a USRP says of itself, where it has been asked."""
    if radio.driver == "pluto":
        return PLUTO
    model = likely_model({**radio.arguments, **(found or {})}, signal.sample_rate_hz)
    return Output(model.highest_tx_gain_db, model.tone_dbm, model.strongest_dbm)


def tx_gain_db(signal: Signal, radio: RadioSettings) -> float:
    """The site's, or else the default."""
    if radio.tx_gain_db is not None:
        return radio.tx_gain_db
    return output_of(signal, radio).highest_gain_db - DEFAULT_BACK_OFF_DB["tx"]


def burst_dbm(signal: Signal, radio: RadioSettings) -> float:
    """The power of a burst at a real radio's connector."""
    return output_of(signal, radio).burst_dbm(tx_gain_db(signal, radio))


def free_space_snr_db(signal: Signal, power_dbm: float, distance_m: float, driver: str) -> float:
    """On each subcarrier, between isotropic antennas. `driver` is the receiver's."""
    loss_db = 20 * math.log10(4 * math.pi * distance_m / signal.wavelength_m)
    return power_dbm - loss_db - NOISE_DBM_PER_HZ[driver] - 10 * math.log10(signal.bandwidth_hz)
