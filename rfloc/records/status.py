"""The state of a whole installation, as the page, the metrics and `rfloc status` show it."""

from typing import Literal

from msgspec import Struct

from rfloc.records.fix import Fix
from rfloc.records.report import Trouble

CPU_NODE = "CPU node"  # its name in a `NodeTrouble`
DOCTOR = "stop the APs and run `rfloc doctor SITE`"  # it cannot open a radio that a node holds

# People cause these by moving about, so the status shows them only once they last.
NO_BEACON = Trouble(
    "it hears no beacon",
    "check that a beacon is on and within its reach, or add one near it and calibrate again",
)
BEACON_CHANGED = Trouble(
    "the beacon's channel has changed since the calibration, so this AP is trusted less",
    "clear the path between them; if the change is there to stay, calibrate again",
)
NOT_HEARING = Trouble(
    "it hears nothing, although APs further from a UE hear that UE",
    f"check its antennas, cables and rx_gain_db, or {DOCTOR}",
)
PREDICTING = Trouble(
    "its fixes are predicted from its track, as the reports are missing or disagree",
    "mend any AP's trouble, and check the APs' positions in the site file",
)

UNLOCKED_CARRIER = Trouble(
    "its carrier is not locked to the other APs', as the beacon shows, so its phases are left out",
    'check its 10 MHz cable, and that its radio has reference = "external"',
)

# An AP says these of itself. In a recording they have remedies of their own.
NOT_NUMBERS = Trouble("its snapshot holds NaN or infinite samples", "check the radio's sample type")
MIRRORED = Trouble(
    "its spectrum is mirrored, as when I and Q are swapped, so its snapshots are left out",
    "swap I and Q back (or conjugate the samples) in the driver or program that delivers them; "
    "if every AP says so, the transmitters may be the ones at fault",
)
STALE = Trouble(
    "its calibration is over a day old, and no beacon holds it",
    "calibrate again; add a beacon before that, and the calibration will last",
)
NO_STORED_BEACON = Trouble(
    "its calibration holds no beacon's channel", "calibrate again with a beacon in its reach"
)


class NodeTrouble(Struct, frozen=True):
    """One thing that is wrong with an AP, a UE, a beacon or the CPU node, and how to mend it."""

    node: str
    cause: str
    remedy: str


class ApStatus(Struct, frozen=True):
    """One AP. Unless its state is "ok", `trouble` gives the cause and the remedy."""

    id: str
    state: Literal["ok", "degraded", "down"]
    trouble: Trouble | None = None
    rate_hz: float = 0.0
    level_dbfs: float | None = None
    snr_db: float | None = None
    clock_offset_s: float | None = None
    drops: int = 0
    profile_db: tuple[int, ...] = ()


class UeStatus(Struct, frozen=True):
    """One UE: its latest fix, and the reason if it has no present one."""

    id: str
    fix: Fix | None = None
    rate_hz: float = 0.0
    reason: str | None = None


class SiteStatus(Struct, frozen=True):
    """Everything at one instant.

    Attributes:
        drops: Discarded messages, counted by cause.
        troubles: All that is wrong now. Of one node's troubles, the one to mend first leads.
    """

    time_s: float
    aps: tuple[ApStatus, ...]
    ues: tuple[UeStatus, ...]
    epochs: int = 0
    fixes: int = 0
    drops: dict[str, int] = {}
    troubles: tuple[NodeTrouble, ...] = ()
