"""The words for what the CPU finds wrong with a node: each cause, with its remedy."""

from rfloc.records.report import Trouble
from rfloc.site.schema import Ap, Site

_SET_CLOCK = "synchronise the hosts with chrony or NTP"
_TWICE = "check that only one process runs with this id"
_SLOW = "check the load on its host and the network, or lower clock.epoch_rate_hz"
_DROP_REMEDIES = {
    "late": "check the load on the hosts and the network, or raise network.deadline_s",
    "far-future": _SET_CLOCK,
    "far-past": _SET_CLOCK,
    "clock": _SET_CLOCK,
    "duplicate": _TWICE,
    "out-of-order": _TWICE,
    "between-epochs": "give every node the same clock.epoch_rate_hz",
    "capture-lost": "check the radio's cable and the load on its host, then run `rfloc doctor`",
    "unrecorded": "make room on its disk",
}

UNCALIBRATED = Trouble(
    "it runs without a calibration, so fixes may be metres off",
    "run `rfloc calibrate SITE --walk`",
)
NO_REPORTS = Trouble("it runs but sends no reports", "wait for its radio, or read its log")
UE_UNHEARD = Trouble("no AP hears it", "start it, or raise its tx_gain_db")
BEACON_UNHEARD = Trouble(
    "no AP hears it", "start it, or raise its tx_gain_db; if it is new, calibrate again"
)
UE_UNHEARD_APS = Trouble("no AP hears it, and most APs have a trouble", "mend the APs first")
UE_UNFIXED_APS = Trouble("it misses fixes, and most APs have a trouble", "mend the APs first")


def needs_calibration(site: Site, ap: Ap) -> bool:
    """Only ideal simulated radios on one clock have no unknown delays and phases."""
    flawed = site.simulation.hardware not in (None, "ideal")
    return ap.radio.is_hardware or site.clock.mode != "shared" or flawed


def silent(for_s: float | None) -> Trouble:
    cause = "no report yet" if for_s is None else f"silent for {for_s:.0f} s"
    return Trouble(cause, "run `rfloc up` on its host, and check its network and key")


def host_clock_off(ahead_s: float) -> Trouble:
    side = "ahead of" if ahead_s > 0 else "behind"
    return Trouble(f"its host clock is {abs(ahead_s):.1f} s {side} the other APs'", _SET_CLOCK)


def dropping(cause: str) -> Trouble:
    return Trouble(f"its reports are being dropped ({cause})", _DROP_REMEDIES.get(cause, _SLOW))


def beacon_down(beacon: str, said: Trouble) -> Trouble:
    return Trouble(f'it hears no beacon; "{beacon}" says: {said.cause}'[:500], said.remedy)


def unfixed(reason: str) -> Trouble:
    """From a locator's "cause; remedy", whose remedy may be missing."""
    cause, _, remedy = reason.partition("; ")
    return Trouble(
        f"no fix: {cause}", remedy or "mend any AP's trouble, or raise the UE's tx_gain_db"
    )
