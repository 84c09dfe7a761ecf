"""What the CPU concludes: the last of `Snapshot` -> `Channel` -> `Report` -> `Fix`."""

import math

from msgspec import Struct

from rfloc.records.report import Trouble

ELLIPSE_95 = -2 * math.log(0.05)  # the 95% point of chi-squared with two degrees of freedom
LOCKED = "phase-locked"  # the note on a fix that follows the carrier's phase
FOCUSED = "focused"  # and on one from known phases


class Fix(Struct, frozen=True):
    """Where one UE was in one epoch.

    Attributes:
        covariance_m2: Of (x, y), as ((xx, xy), (xy, yy)).
        aps: The APs whose reports support it.
        velocity_m_per_s: Along (x, y), when the tracker is on.
        notes: What it had to do without, such as "no-beacon"; or that it is "phase-locked".
            docs/conventions.md lists them.
        z_variance_m2: Of the height, where that is estimated.
    """

    time_s: float
    ue: str
    x_m: float
    y_m: float
    z_m: float
    covariance_m2: tuple[tuple[float, float], tuple[float, float]]
    aps: tuple[str, ...]
    velocity_m_per_s: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()
    z_variance_m2: float | None = None


class NoFix(Struct, frozen=True):
    """Why a UE that was heard got no position."""

    time_s: float
    ue: str
    reason: str


class Outcome(Struct, frozen=True):
    """All that the CPU made of one epoch.

    Attributes:
        clock_offsets_s: By AP, how far its clock is off: its sample counter's error where a
            beacon shows that, and in mode `free` its host clock's.
        troubles: By AP, why it was corrected, trusted less or left out.
    """

    time_s: float
    fixes: tuple[Fix, ...] = ()
    misses: tuple[NoFix, ...] = ()
    clock_offsets_s: dict[str, float] = {}
    troubles: dict[str, Trouble] = {}
