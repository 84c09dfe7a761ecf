"""The state of a whole installation, as the page, the metrics and `rfloc status` show it."""

from typing import Literal

from msgspec import Struct

from rfloc.records.fix import Fix
from rfloc.records.report import Trouble

CPU_NODE = "CPU node"  # its name in a `NodeTrouble`

# People cause these by moving about, so the status shows them only once they last.
NO_BEACON = Trouble(
    "it hears no beacon", "check that a beacon is on and within its reach, or add one near it"
)
BEACON_CHANGED = Trouble(
    "the beacon's channel has changed since the calibration, so this AP is trusted less",
    "clear the path between them; if the change is there to stay, calibrate again",
)
NOT_HEARING = Trouble(
    "it hears nothing, although APs further from a UE hear that UE",
    "check its antennas, cables and rx_gain_db, or run `rfloc doctor`",
)
PREDICTING = Trouble(
    "its fixes are predicted from its track, as the reports are missing or disagree",
    "mend any AP's trouble, and check the APs' positions in the site file",
)

UNLOCKED_CARRIER = Trouble(
    "its carrier is not locked to the other APs', as the beacon shows, so its phases are left out",
    'check its 10 MHz cable, and that its radio has reference = "external"',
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
