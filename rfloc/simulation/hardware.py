"""How flawed the simulated radios are: a named bundle, with the site file's keys on top."""

import math
from dataclasses import dataclass, fields, replace

from rfloc.base.text import some
from rfloc.site import link_budget
from rfloc.site.schema import ClockMode, Site, Transmitter
from rfloc.site.simulation import HardwareName

HEADROOM_DB = 13.0  # over an isotropic link of 1 m: an element's 8 dBi, and a burst's peaks
NOISE_HEADROOM_DB = 20.0  # noise alone must never clip


@dataclass(frozen=True)
class Hardware:
    """The keys of `[simulation]` that describe radios. The defaults are the ideal radio's.

    The carrier phase of `antenna_delay_s` and `cable_delay_s` is left to `antenna_phase_deg`.
    Coupling falls with distance, and crosstalk arises behind a stripe's cables. `host_clock_s`
    moves a snapshot's stamp, or in mode "free" its true start. The common clock keeps true time,
    and its counter is Unix time in samples.
    """

    tx_power_dbm: float = 10.0
    noise_dbm_per_hz: float = -167.0
    adc_bits: int = 0
    dc_offset: float = 0.0
    iq_imbalance: float = 0.0
    crystal_ppm: float = 0.0
    drift_ppm_per_s: float = 0.0
    phase_noise_deg: float = 0.0
    ap_delay_s: float = 0.0
    antenna_phase_deg: float = 0.0
    antenna_gain_db: float = 0.0
    antenna_delay_s: float = 0.0
    cable_delay_s: float = 0.0
    coupling: float = 0.0
    mounting_deg: float = 0.0
    misplaced_m: float = 0.0
    carrier_wander_deg: float = 0.0
    crosstalk: float = 0.0
    capture_jitter_s: float = 0.0
    host_clock_s: float = 0.0
    doppler: bool = False
    antenna_ripple: float = 0.0
    filters: bool = False
    tx_leak: float = 0.0
    tx_iq_imbalance: float = 0.0
    tx_compression_db: float = 0.0


_USRP = Hardware(
    tx_power_dbm=link_budget.HIGHEST_DBM["usrp"],
    noise_dbm_per_hz=link_budget.NOISE_DBM_PER_HZ["usrp"],
    adc_bits=14,
    dc_offset=0.001,
    iq_imbalance=0.005,
    crystal_ppm=2.5,
    drift_ppm_per_s=0.001,
    phase_noise_deg=0.5,
    ap_delay_s=100e-9,
    antenna_phase_deg=180.0,
    antenna_gain_db=1.0,
    antenna_delay_s=1e-9,
    coupling=0.1,
    mounting_deg=3.0,
    crosstalk=0.003,
    capture_jitter_s=1e-3,
    host_clock_s=2e-3,
    doppler=True,
)
_PLUTO = replace(
    _USRP,
    tx_power_dbm=link_budget.HIGHEST_DBM["pluto"],
    noise_dbm_per_hz=link_budget.NOISE_DBM_PER_HZ["pluto"],
    adc_bits=12,
    dc_offset=0.003,
    iq_imbalance=0.01,
    crystal_ppm=25.0,
    drift_ppm_per_s=0.005,
    phase_noise_deg=1.0,
    capture_jitter_s=8e-3,
)
BUNDLES: dict[HardwareName, Hardware] = {"ideal": Hardware(), "usrp": _USRP, "pluto": _PLUTO}
_USUAL: dict[ClockMode, HardwareName] = {"shared": "ideal", "aps": "usrp", "free": "pluto"}


def hardware_of(site: Site) -> Hardware:
    bundle = BUNDLES[site.simulation.hardware or _USUAL[site.clock.mode]]
    if site.simulation.in_use and bundle != BUNDLES["ideal"]:
        bundle = replace(
            bundle,
            antenna_ripple=0.15,
            filters=True,
            tx_leak=0.01,
            tx_iq_imbalance=bundle.iq_imbalance,
            tx_compression_db=0.5,
        )
    if site.clock.coherent and bundle != BUNDLES["ideal"]:  # only phases can see these
        bundle = replace(bundle, misplaced_m=0.01, carrier_wander_deg=10.0)
    if site.clock.mode != "free":  # APs on one clock time their captures
        bundle = replace(bundle, capture_jitter_s=0.0)
    keys = {field.name: getattr(site.simulation, field.name) for field in fields(Hardware)}
    return replace(bundle, **{key: value for key, value in keys.items() if value is not None})


def tx_power_dbm(site: Site, tx: Transmitter) -> float:
    """That of `[simulation]` if given, or what the node's real radio would send at its gain."""
    if site.simulation.tx_power_dbm is None and tx.radio.is_hardware:
        return link_budget.burst_dbm(site.signal, tx.radio)
    return hardware_of(site).tx_power_dbm


def low_gain_notes(site: Site) -> list[str]:
    """A warning, if real transmitters are simulated at the low gain with which they start."""
    unset = [
        tx.id for tx in site.transmitters if tx.radio.is_hardware and tx.radio.tx_gain_db is None
    ]
    if not unset or site.simulation.tx_power_dbm is not None:
        return []
    return [
        f"the real radios of {some(unset)} are at their default gain, "
        f"{link_budget.DEFAULT_BACK_OFF_DB['tx']:g} dB below the highest; set radio.tx_gain_db"
    ]


def noise_dbm(site: Site) -> float:
    """The noise power in one antenna's samples."""
    return hardware_of(site).noise_dbm_per_hz + 10 * math.log10(site.signal.sample_rate_hz)


def full_scale_dbm(site: Site) -> float:
    """The power at an antenna that gives samples of magnitude 1.

    Unless the site says, the gain is set as a careful user would: a transmitter 1 m in front of
    an antenna just fills the converter.
    """
    if site.simulation.full_scale_dbm is not None:
        return site.simulation.full_scale_dbm
    one_metre_db = 20 * math.log10(site.signal.wavelength_m / (4 * math.pi))
    loudest_dbm = hardware_of(site).tx_power_dbm + one_metre_db + HEADROOM_DB
    return max(loudest_dbm, noise_dbm(site) + NOISE_HEADROOM_DB)
