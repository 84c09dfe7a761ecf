"""The monograph's experiments, as the cases of one study, and the figures that it published.

G. B. Pinheiro, Soluções em localização para sistemas cell-free MIMO, Universidade de Brasília,
2023. docs/study.md says how the scene here differs from the one there.
"""

import math
from typing import NamedTuple

from rfloc.site.schema import Ap, Area, Signal, Site, Ue
from rfloc.site.simulation import Simulation
from rfloc.study.experiment import Case, Result, Study
from rfloc.study.tables import Row, summary_row

THESIS_METHODS = "thesis-lls", "thesis-nls", "default"
POWERS_DBM = 19, 25, 30
SUBCARRIERS = 240, 440, 640, 960
CARRIERS_GHZ = 1, 3, 5, 9, 28, 60
SCENES = "omni", "text", "code"
SPACING_HZ = 120e3
NOISE_DBM_PER_HZ = -127.0

# By antennas: the 90th-percentile error in metres as (LLS, NLS), at each power or band above.
_BY_POWER = {
    1: ((13.09, 11.38), (9.66, 9.88), (9.13, 9.16)),
    25: ((9.14, 10.02), (8.84, 9.42), (8.84, 9.42)),
    60: ((9.22, 9.30), (9.12, 9.30), (9.22, 9.30)),
}
_BY_SUBCARRIERS = {
    1: ((13.03, 11.45), (10.06, 10.21), (11.26, 11.22), (8.50, 9.06)),
    25: ((13.29, 13.33), (9.78, 11.01), (9.72, 10.68), (11.75, 9.76)),
}


class Setting(NamedTuple):
    """One case.

    Attributes:
        scene: "code" is as in the monograph's published code, which its tables came from. "text"
            is as it describes, and "omni" is that with an omnidirectional UE.
    """

    experiment: str
    scene: str = "code"
    antennas: int = 1
    tx_power_dbm: int = 30
    subcarriers: int = 600
    carrier_ghz: float = 5.8

    def labels(self) -> dict[str, str]:
        return {name: str(value) for name, value in self._asdict().items()}


PUBLISHED_P90_M = {
    Setting("power", antennas=antennas, tx_power_dbm=power_dbm): pair
    for antennas, row in _BY_POWER.items()
    for power_dbm, pair in zip(POWERS_DBM, row, strict=True)
} | {
    Setting("subcarriers", antennas=antennas, subcarriers=subcarriers): pair
    for antennas, row in _BY_SUBCARRIERS.items()
    for subcarriers, pair in zip(SUBCARRIERS, row, strict=True)
}
SETTINGS = (
    *PUBLISHED_P90_M,
    *(Setting("carrier", carrier_ghz=carrier_ghz) for carrier_ghz in CARRIERS_GHZ),
    *(Setting("scene", scene) for scene in SCENES),
)


def thesis_study(quick: bool) -> Study:
    """400 positions, or 12. A room's channel varies slowly, so they are spread over many rooms."""
    cases = tuple(Case(setting.labels(), thesis_site(setting)) for setting in SETTINGS)
    seeds, epochs = (2, 6) if quick else (200, 2)
    return Study(cases, THESIS_METHODS, "random", seeds, epochs)


def thesis_site(setting: Setting) -> Site:
    as_coded = setting.scene == "code"
    places = [(x, y, facing) for y, facing in ((0, 90), (10, 270)) for x in (0, 10, 20, 30)]
    # Noise is a density, so the lowest rate that holds the band gives the same errors sooner.
    fft_size = 64 * math.ceil(setting.subcarriers / 0.95 / 64)
    return Site(
        area=Area((0.0, 40.0 if as_coded else 30.0), (0.0, 10.0)),
        signal=Signal(
            carrier_hz=setting.carrier_ghz * 1e9,
            sample_rate_hz=fft_size * SPACING_HZ,
            subcarrier_spacing_hz=SPACING_HZ,
            subcarriers=setting.subcarriers,
            capacity=1,
        ),
        aps=tuple(
            Ap(
                id=f"ap{index}",
                position_m=(float(x), float(y), 3.0),
                facing_deg=0.0 if as_coded else float(facing),
                antennas=setting.antennas,
            )
            for index, (x, y, facing) in enumerate(places)
        ),
        ues=(Ue(id="ue0", height_m=1.0 if as_coded else 1.5),),
        simulation=Simulation(
            channel="free-space" if setting.experiment == "carrier" else "mmmagic-indoor",
            ap_element="3gpp",
            ue_element="omni" if setting.scene == "omni" else "3gpp",
            tx_power_dbm=float(setting.tx_power_dbm),
            noise_dbm_per_hz=NOISE_DBM_PER_HZ,
        ),
    )


def by_setting(results: list[Result]) -> dict[tuple[Setting, str], Result]:
    """The results of `thesis_study`, by their setting and method."""
    keys = [(setting, method) for setting in SETTINGS for method in THESIS_METHODS]
    return dict(zip(keys, results, strict=True))


def published_p90_m(setting: Setting, method: str) -> float | None:
    return dict(zip(THESIS_METHODS, PUBLISHED_P90_M.get(setting, ()), strict=False)).get(method)


def thesis_summary(results: list[Result]) -> list[Row]:
    return [
        summary_row(result) | {"published_p90_m": str(published_p90_m(*key) or "")}
        for key, result in by_setting(results).items()
    ]
