"""What the CPU locates a UE from: the APs' reports of it, once they are on one clock."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from msgspec.structs import replace

from rfloc.records.channel import Channel
from rfloc.records.report import Placing, Report

# Delays are times of flight; or those plus an offset common to the epoch; or say nothing.
Timing: TypeAlias = Literal["absolute", "common", "none"]
UNTIMED = math.inf  # the clock variance of a link that gives only angles


class Link(NamedTuple):
    """One UE as one AP, or one array of a stripe, heard it in one epoch.

    Attributes:
        report: With its paths' delays on the epoch's common clock.
        clock_variance_s2: What the clocks add to the variance of those delays, or UNTIMED.
        turn_deg: What the calibration adds to the AP's `facing_deg`.
        carrier_hz: Where its angles were measured, if that is not the site's carrier.
        phase_rad: What turns its gains to the instant of the epoch's other links.
        amplitude: Against its stripe's other arrays, if their phases are known against its own.
    """

    ap: str
    report: Report
    clock_variance_s2: float = 0.0
    turn_deg: float = 0.0
    carrier_hz: float | None = None
    phase_rad: float = 0.0
    amplitude: float = 0.0


class UeLinks(NamedTuple):
    """One UE's links in one epoch, at most one for each array. `notes` are passed on to its fix."""

    time_s: float
    ue: str
    links: Sequence[Link]
    timing: Timing
    notes: tuple[str, ...] = ()

    def placed(self, placings: Mapping[str, Placing | None]) -> "UeLinks":
        """With these places of its arrays, and no others."""
        links = [
            link._replace(report=replace(link.report, placing=placings.get(link.ap)))
            for link in self.links
        ]
        return self._replace(links=links)


class Look(NamedTuple):
    """A channel on the epoch's common clock, with what its `Link` needs besides a report."""

    channel: Channel
    clock_variance_s2: float = 0.0
    turn_deg: float = 0.0
    amplitude: float = 0.0


class UeLooks(NamedTuple):
    """One UE's looks in one epoch, with those of each AP together."""

    time_s: float
    ue: str
    looks: Sequence[Look]
    timing: Timing
    notes: tuple[str, ...] = ()


class LinkEstimate(NamedTuple):
    """What one link gave by itself: a row of the table of links. What is unknown is NaN.

    Attributes:
        range_m: Slant range, plus the epoch's common offset unless its timing is absolute.
        cosine: Of the angle between the array's axis and the direction to the UE.
        angle_deg: That direction, counter-clockwise from `facing_deg`, for a UE level with the AP.
    """

    time_s: float
    ue: str
    ap: str
    range_m: float
    range_sigma_m: float
    cosine: float
    cosine_sigma: float
    angle_deg: float
    level_db: float
    snr_db: float
