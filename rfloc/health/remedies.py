"""Fit a remedy to the case. A recording has nothing to start, and a simulated radio no gain."""

from typing import Literal, TypeAlias

from rfloc.health import troubles
from rfloc.records import status
from rfloc.records.report import Trouble
from rfloc.site.schema import Site

# A recording's snapshots are worked out afresh. A log holds reports, as the APs made them.
Source: TypeAlias = Literal["live", "recording", "log"]

_SIMULATED = {
    "rx_gain_db": "raise simulation.full_scale_dbm for less gain",
    "tx_gain_db": "raise simulation.tx_power_dbm",
}
_OF_ITS_TIME = "give --calibration a file that was made near the time of the recording"
_UNHEARD = "check that it was on, under this id"
_EITHER = {
    troubles.UE_UNHEARD.remedy: _UNHEARD,
    troubles.BEACON_UNHEARD.remedy: _UNHEARD,
    troubles.HOSTLESS_UNHEARD.remedy: _UNHEARD,
    troubles.APS_FIRST: "see the APs' troubles",
    troubles.UNFIXED_REMEDY: "see the APs' troubles; for the next recording, raise its tx_gain_db",
    status.PREDICTING.remedy: "see the APs' troubles, and check their positions in the site file",
}
_REMEDIES: dict[Source, dict[str, str]] = {
    "recording": {
        **_EITHER,
        troubles.UNCALIBRATED.remedy: (
            "add `--calibration FILE`: the site keeps that file beside its site file, and "
            "`rfloc calibrate SITE RECORDING --walk` makes one from a recorded walk"
        ),
        troubles.START_AP: "if it was recording then, put its files beside the others'",
        troubles.LEFT_OUT.remedy: (
            "check its position_m, its facing_deg, and that its files are not another AP's; then "
            "calibrate again"
        ),
        status.NOT_NUMBERS.remedy: "check the recording's sample type",
        status.MIRRORED.remedy: status.MIRRORED.remedy,
        status.STALE.remedy: _OF_ITS_TIME,
        status.BEACON_CHANGED.remedy: _OF_ITS_TIME,
        status.NO_STORED_BEACON.remedy: "give --calibration a file that was made with a beacon on",
    },
    "log": {
        **_EITHER,
        troubles.UNCALIBRATED.remedy: (
            "a log cannot be calibrated afterwards, so use the APs' recording with "
            "`--calibration FILE`, if there is one"
        ),
        troubles.START_AP: "the log has nothing of it here, and its own output may tell why",
    },
}


def fitted(trouble: Trouble, site: Site, source: Source) -> Trouble:
    remedy = trouble.remedy if source == "live" else _afterwards(trouble, source)
    instead = next((words for key, words in _SIMULATED.items() if key in remedy), None)
    if instead and not any(node.radio.is_hardware for node in site.nodes):
        remedy += f" (on simulated radios, {instead})"
    return Trouble(trouble.cause, remedy[:500])


def _afterwards(trouble: Trouble, source: Source) -> str:
    """Any remedy that is not listed here is one for the site, and so for the next recording."""
    # A locator's own remedies are about the site file, and hold as they are.
    later = "" if trouble.cause.startswith(troubles.NO_FIX) else "for the next recording, "
    return _REMEDIES[source].get(trouble.remedy, later + trouble.remedy)
