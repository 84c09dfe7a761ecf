"""The link budget that the drivers, the simulator, the planner and `rfloc doctor` share.

Powers and noise are typical figures at 5.8 GHz, and none was measured here. Units differ by a few
decibels, and most send more at a lower carrier.
"""

import math

from rfloc.site.radio import RadioSettings
from rfloc.site.schema import Signal
from rfloc.site.usrp_models import likely_model

BURST_DBFS = -6.0  # a burst's RMS in the converter, which leaves its peaks about 1.5 dB of room
TONE_DBM = {"pluto": 6.0, "usrp": 10.0}  # of a full-scale tone, at the highest gain
HIGHEST_DBM = {driver: tone_dbm + BURST_DBFS for driver, tone_dbm in TONE_DBM.items()}
NOISE_DBM_PER_HZ = {"pluto": -166.0, "usrp": -167.0}  # with the noise figure
# Below the device's highest gain. A receiver keeps headroom for a near transmitter, and a
# transmitter stays at a few microwatts until the user decides that more is allowed.
DEFAULT_BACK_OFF_DB = {"rx": 20.0, "tx": 30.0}


def highest_tx_gain_db(signal: Signal, radio: RadioSettings) -> float:
    """On the scale of that real radio."""
    if radio.driver == "pluto":
        return 0.0
    return likely_model(radio.arguments, signal.sample_rate_hz).highest_tx_gain_db


def tx_gain_db(signal: Signal, radio: RadioSettings) -> float:
    """The site's, or else the default."""
    if radio.tx_gain_db is not None:
        return radio.tx_gain_db
    return highest_tx_gain_db(signal, radio) - DEFAULT_BACK_OFF_DB["tx"]


def burst_dbm(signal: Signal, radio: RadioSettings) -> float:
    """The power of a burst at a real radio's connector."""
    back_off_db = highest_tx_gain_db(signal, radio) - tx_gain_db(signal, radio)
    return HIGHEST_DBM[radio.driver] - max(back_off_db, 0.0)


def free_space_snr_db(signal: Signal, power_dbm: float, distance_m: float, driver: str) -> float:
    """On each subcarrier, between isotropic antennas. `driver` is the receiver's."""
    loss_db = 20 * math.log10(4 * math.pi * distance_m / signal.wavelength_m)
    return power_dbm - loss_db - NOISE_DBM_PER_HZ[driver] - 10 * math.log10(signal.bandwidth_hz)
