"""Why a Pluto has come up with fewer channels or a narrower tuning than the site needs."""

import re
from collections.abc import Mapping

SCRIPT = "the boot-variables.sh that this version's `rfloc firmware` writes"
RUN_SCRIPT = f"run {SCRIPT} and reboot the Pluto, or "


def one_channel(identity: Mapping[str, str]) -> tuple[str, str]:
    """The cause, and the start of a remedy, for a unit whose second channel is missing."""
    if revision := re.search(r"PlutoSDR Rev\.([AB])", identity.get("model", "")):
        return f"revision {revision[1]} has no second", "use a revision C or D, or "
    if identity.get("chip") == "ad9361":  # which only a set-up for two channels asks for
        return (
            "its boot loader switched the second one off, as those of firmware 0.32 do at every "
            "boot while the variable `attr_val` is set",
            f"run {SCRIPT}, which unsets it on such a unit, and reboot the Pluto, or ",
        )
    return "its boot variables are those of one channel", RUN_SCRIPT


def narrow_tuning(identity: Mapping[str, str], channels: int) -> str:
    """What to call a unit whose tuning falls short."""
    if channels == 2 and identity.get("chip") == "ad9363a":
        return "this Pluto, whose boot loader ignores the variable `compatible`,"
    return "this Pluto"
