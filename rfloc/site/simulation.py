"""The site file's `[simulation]` section. docs/simulator.md describes each key."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from rfloc.site.paths import FilePath
from rfloc.site.section import Metres, Section

MAX_PEOPLE = 64

ChannelName: TypeAlias = Literal[
    "corridor", "free-space", "3gpp-indoor", "mmmagic-indoor", "imported"
]
Element: TypeAlias = Literal["3gpp", "omni"]
HardwareName: TypeAlias = Literal["ideal", "usrp", "pluto"]
Dbm: TypeAlias = Annotated[float, Meta(ge=-150, le=100)]
Hertz: TypeAlias = Annotated[float, Meta(ge=1e6, le=3e11)]
Leak: TypeAlias = Annotated[float, Meta(ge=0, le=0.5)]


class Simulation(Section, frozen=True, kw_only=True):
    """The world that simulated radios live in."""

    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0

    channel: ChannelName = "corridor"
    paths_file: FilePath | None = None
    ceiling_m: Metres | None = None
    ap_element: Element | None = None
    ue_element: Element = "omni"
    ue_facing_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    blocked_share: Annotated[float, Meta(ge=0, le=1)] = 0.0
    walk_m_per_s: Annotated[float, Meta(ge=0, le=50)] = 1.2
    wall_loss_db: Annotated[float, Meta(ge=0, le=100)] = 10.0

    # A key that is left out is off, or takes the value that `in_use` gives it.
    in_use: bool = False
    dense_echoes: Annotated[float, Meta(ge=0, le=100)] | None = None
    reverberation_s: Annotated[float, Meta(ge=1e-9, le=1e-6)] | None = None
    people: Annotated[int, Meta(ge=0, le=MAX_PEOPLE)] | None = None
    carried: bool | None = None
    gait: bool | None = None
    wifi_share: Annotated[float, Meta(ge=0, le=1)] | None = None
    wifi_dbm: Dbm | None = None
    wifi_hz: Annotated[tuple[Hertz, ...], Meta(max_length=16)] | None = None

    # A key that is left out takes its value from the bundle that `hardware` names.
    hardware: HardwareName | None = None
    tx_power_dbm: Dbm | None = None
    noise_dbm_per_hz: Annotated[float, Meta(ge=-300, le=-50)] | None = None
    full_scale_dbm: Dbm | None = None
    adc_bits: Annotated[int, Meta(ge=0, le=24)] | None = None
    dc_offset: Leak | None = None
    iq_imbalance: Leak | None = None
    crystal_ppm: Annotated[float, Meta(ge=0, le=100)] | None = None
    drift_ppm_per_s: Annotated[float, Meta(ge=0, le=1)] | None = None
    phase_noise_deg: Annotated[float, Meta(ge=0, le=90)] | None = None
    ap_delay_s: Annotated[float, Meta(ge=0, le=1e-4)] | None = None
    antenna_phase_deg: Annotated[float, Meta(ge=0, le=180)] | None = None
    antenna_gain_db: Annotated[float, Meta(ge=0, le=20)] | None = None
    antenna_delay_s: Annotated[float, Meta(ge=0, le=1e-6)] | None = None
    cable_delay_s: Annotated[float, Meta(ge=0, le=1e-6)] | None = None
    coupling: Leak | None = None
    mounting_deg: Annotated[float, Meta(ge=0, le=180)] | None = None
    misplaced_m: Annotated[float, Meta(ge=0, le=1)] | None = None
    carrier_wander_deg: Annotated[float, Meta(ge=0, le=3600)] | None = None
    crosstalk: Leak | None = None
    capture_jitter_s: Annotated[float, Meta(ge=0, le=1)] | None = None
    host_clock_s: Annotated[float, Meta(ge=0, le=10)] | None = None
    doppler: bool | None = None
    antenna_ripple: Leak | None = None
    filters: bool | None = None
    tx_leak: Leak | None = None
    tx_iq_imbalance: Leak | None = None
    tx_compression_db: Annotated[float, Meta(ge=0, le=20)] | None = None

    def __post_init__(self) -> None:
        if self.channel == "imported" and self.paths_file is None:
            raise ValueError('channel = "imported" needs paths_file, a .mat or .npz of paths')
        if self.channel != "imported" and self.paths_file is not None:
            raise ValueError('paths_file would be ignored; set channel = "imported", or remove it')
