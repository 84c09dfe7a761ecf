"""The words for what the CPU finds wrong with a node: each cause, with its remedy."""

from rfloc.records.report import COLD_SEARCHES, Trouble
from rfloc.records.status import DOCTOR
from rfloc.site.network import NO_HOST
from rfloc.site.schema import Ap, Beacon, Site, Ue

_SET_CLOCK = "synchronise the hosts with chrony or NTP"
_TWICE = "check that only one process runs with this id"
_SLOW = (
    "check the load on its host and the network, or lower clock.epoch_rate_hz and restart all nodes"
)
_MEASURE = (
    "check its position_m, its facing_deg, and that its radio's address is not another AP's; "
    "then calibrate again"
)
# `rfloc up` is refused where some nodes run already.
_START = (
    "start it with `rfloc {} SITE --id ID`, or all its host's nodes with `rfloc up SITE`; if it "
    "has been started, read its log"
)
_DROPS = {
    "late": (
        "its reports come too late",
        "check the load on the hosts and the network, or raise network.deadline_s and restart "
        "all nodes",
    ),
    "overrun": ("it cannot keep up with its snapshots", _SLOW),
    "far-future": ("its reports are stamped in the future", _SET_CLOCK),
    "far-past": ("its reports are stamped long ago", _SET_CLOCK),
    "clock": ("its host's clock is off", _SET_CLOCK),
    "duplicate": ("its reports come twice", _TWICE),
    "out-of-order": ("its reports come in the wrong order", _TWICE),
    "between-epochs": ("it captures between epochs", "give all nodes one clock.epoch_rate_hz"),
    "capture-lost": (
        "its radio loses snapshots",
        f"check the radio's cable and the load on its host, or {DOCTOR}",
    ),
    "unrecorded": ("its snapshots are not being recorded", "make room on its disk"),
}

UNCALIBRATED = Trouble(
    "it runs without a calibration, so fixes may be metres off",
    "start a walk on the live page, or run `rfloc calibrate SITE --walk`",
)
CALIBRATING = Trouble(UNCALIBRATED.cause, "finish the walk or survey that is under way")
OVERLOADED = Trouble(
    "it cannot keep up, and skips some epochs",
    "give it a core to itself or a faster one, or lower clock.epoch_rate_hz on every host",
)
LEFT_OUT = Trouble("its reports disagree with the other APs', and are left out", _MEASURE)
NO_EPOCH_YET = Trouble("it runs, and its next report is yet to come", "wait for the next epoch")
START_AP = _START.format("ap")
NO_FIX = "no fix: "
APS_FIRST = "mend the APs first"
UNFIXED_REMEDY = "mend any AP's trouble, or raise the UE's tx_gain_db and restart it"
UE_UNHEARD = Trouble("no AP hears it", _START.format("ue"))
BEACON_UNHEARD = Trouble("no AP hears it", _START.format("beacon"))
HOSTLESS_UNHEARD = Trouble(
    "no AP hears it", "give its radio power, or raise its tx_gain_db and load its firmware again"
)
UE_UNHEARD_APS = Trouble("no AP hears it, and most APs have a trouble", APS_FIRST)
UE_UNFIXED_APS = Trouble("it misses fixes, and most APs have a trouble", APS_FIRST)
UNSOUGHT = f"the APs have not searched for it yet, as they try {COLD_SEARCHES} in each epoch"


def needs_calibration(site: Site, ap: Ap) -> bool:
    """Only ideal simulated radios on one clock have no unknown delays and phases."""
    flawed = site.simulation.hardware not in (None, "ideal")
    return ap.radio.is_hardware or site.clock.mode != "shared" or flawed


def silent(for_s: float | None) -> Trouble:
    cause = "no report yet" if for_s is None else f"silent for {for_s:.0f} s"
    return Trouble(cause, START_AP)


def frozen(for_s: float, pid: int | None) -> Trouble:
    cause = f"connected, but silent for {for_s:.0f} s: it is frozen, or its network has just failed"
    return Trouble(cause, _replace(pid))


def no_reports(pid: int | None) -> Trouble:
    return Trouble("it runs but sends no reports, so it may hang", _replace(pid))


def unheard(tx: Ue | Beacon, runs: bool) -> Trouble:
    """`runs`: its node says that it is sending."""
    if runs:
        new = "; if it is new, calibrate again" * isinstance(tx, Beacon)
        remedy = f"check its antenna, or raise its tx_gain_db and restart it{new}"
        return Trouble("it runs, but no AP hears it", remedy)
    if (tx.host or "").lower() == NO_HOST:
        return HOSTLESS_UNHEARD
    return BEACON_UNHEARD if isinstance(tx, Beacon) else UE_UNHEARD


def held_up(for_s: float) -> Trouble:
    cause = f"it was held up for {for_s:.0f} s, and has skipped the epochs of that time"
    return Trouble(cause, "if that recurs, check its host's load, memory and disk")


def host_clock_off(ahead_s: float) -> Trouble:
    side = "ahead of" if ahead_s > 0 else "behind"
    return Trouble(f"its host clock is {abs(ahead_s):.1f} s {side} the other APs'", _SET_CLOCK)


def dropping(cause: str) -> Trouble:
    what, remedy = _DROPS.get(cause, ("its reports are being dropped", _SLOW))
    return Trouble(f"{what} ({cause})", remedy)


def ill_fitting(error_m: float) -> Trouble:
    cause = f"its ranges erred by {error_m:.1f} m in the calibration, far more than the other APs'"
    return Trouble(cause, _MEASURE)


def beacon_down(beacon: str, said: Trouble) -> Trouble:
    return Trouble(f'it hears no beacon; "{beacon}" says: {said.cause}'[:500], said.remedy)


def unfixed(reason: str) -> Trouble:
    """From a locator's "cause; remedy", whose remedy may be missing."""
    cause, _, remedy = reason.partition("; ")
    return Trouble(NO_FIX + cause, remedy or UNFIXED_REMEDY)


def _replace(pid: int | None) -> str:
    kill = f"run `kill -9 {pid}` on its host" if pid else "end its process with `kill -9`"
    return f"wait for `rfloc up` to replace it, or {kill} and start it again"
