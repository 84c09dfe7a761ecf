"""Published parameters of clustered indoor channels with a line of sight.

The sources describe the downlink: their departure angles are the AP's, their arrivals the UE's.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Statistic(NamedTuple):
    """A normal variable. Its mean and sigma each grow by a slope times log10(1 + GHz)."""

    mean: float
    mean_slope: float
    sigma: float
    sigma_slope: float
    reach_m: float  # the distance over which it decorrelates


@dataclass(frozen=True)
class Scenario:
    """One column of a parameter table.

    Attributes:
        statistics: The delay spread "ds" in log10(s), the K-factor "k" and shadow fading "sf" in
            dB, and the spreads "asd", "asa", "esd", "esa" of azimuth and elevation in log10(deg).
        correlations: Between pairs of those; zero where left out.
        path_loss_db: A, B and C of A log10(metres) + B + C log10(GHz).
        clusters: With the direct path as the first.
        cluster_spreads_deg: Of one cluster's rays: asd, asa, esd, esa.
    """

    statistics: dict[str, Statistic]
    correlations: dict[str, float]
    path_loss_db: tuple[float, float, float]
    clusters: int
    rays: int
    delay_scaling: float
    cluster_shadowing_db: float
    cluster_delay_spread_s: float
    cluster_spreads_deg: tuple[float, float, float, float]


# fmt: off
# 3GPP TR 38.901, tables 7.4.1-1, 7.5-6 and 7.5-10: indoor office (InH), line of sight.
INDOOR_3GPP = Scenario(
    statistics={
        "ds":  Statistic(-7.692, -0.01, 0.18,   0.0,   8),
        "k":   Statistic( 7.0,    0.0,  4.0,    0.0,   4),
        "sf":  Statistic( 0.0,    0.0,  3.0,    0.0,  10),
        "asd": Statistic( 1.6,    0.0,  0.18,   0.0,   7),
        "asa": Statistic( 1.781, -0.19, 0.119,  0.12,  5),
        "esd": Statistic( 2.228, -1.43, 0.3,    0.13,  4),
        "esa": Statistic( 1.44,  -0.26, 0.264, -0.04,  4),
    },
    correlations={
        "ds k": -0.5, "ds sf": -0.8, "ds asd": 0.6, "ds asa": 0.8, "ds esd": 0.1, "ds esa": 0.2,
        "k sf": 0.5, "k esa": 0.1, "sf asd": -0.4, "sf asa": -0.5, "sf esd": 0.2, "sf esa": 0.3,
        "asd asa": 0.4, "asd esd": 0.5, "asa esa": 0.5,
    },
    path_loss_db=(17.3, 32.4, 20.0),
    clusters=15,
    rays=20,
    delay_scaling=3.6,
    cluster_shadowing_db=6.0,
    cluster_delay_spread_s=3.91e-9,
    cluster_spreads_deg=(5.0, 8.0, 7.0, 9.0),
)

# mmMAGIC deliverable D2.2, table 4.2: indoor, line of sight, with the values QuaDRiGa gives it.
INDOOR_MMMAGIC = Scenario(
    statistics={
        "ds":  Statistic(-7.75, -0.13, -0.08, 0.09, 10),
        "k":   Statistic( 4.9,   5.0,   2.3,  1.8,   5),
        "sf":  Statistic( 0.0,   0.0,   1.18, 0.0,  10),
        "asd": Statistic( 1.9,  -0.15,  0.01, 0.07,  8),
        "asa": Statistic( 2.09, -0.24,  0.01, 0.09,  8),
        "esd": Statistic( 1.14, -0.09,  0.16, 0.04,  2),
        "esa": Statistic( 1.17, -0.26,  0.15, 0.03,  4),
    },
    correlations={
        "ds k": -0.5, "ds sf": 0.04, "ds asd": 0.45, "ds asa": 0.17, "ds esd": -0.3,
        "ds esa": -0.2, "k sf": 0.3, "k asd": -0.6, "k asa": -0.5, "k esd": 0.3, "k esa": 0.3,
        "sf asd": -0.17, "sf asa": -0.05, "asd asa": 0.04, "asd esd": -0.1, "asd esa": -0.1,
        "asa esd": -0.2, "esd esa": 0.6,
    },
    path_loss_db=(13.8, 33.6, 20.3),
    clusters=5,
    rays=10,
    delay_scaling=4.7,
    cluster_shadowing_db=6.4,
    cluster_delay_spread_s=8.88e-9,
    cluster_spreads_deg=(5.0, 8.53, 5.07, 9.0),
)
# fmt: on
