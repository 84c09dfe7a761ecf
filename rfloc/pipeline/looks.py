"""Go between an epoch's links and its looks: its channels on one clock."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TypeAlias

from rfloc.ranging.ranger import Ranger
from rfloc.records.channel import Channel
from rfloc.records.link import UNTIMED, Link, Look, UeLinks, UeLooks
from rfloc.records.report import Report

SAME_CARRIER = 1e-6

# Is given each UE's links in each epoch, with the looks that they came from if there were any.
LinkWatcher: TypeAlias = Callable[[UeLinks, Sequence[Look]], None]


def looks_on_one_clock(
    heard: UeLinks, measured: Mapping[tuple[str, str], tuple[Report, Channel]]
) -> list[Look]:
    """Move channels as the CPU moved their reports. `measured` has both, by UE and AP."""
    looks = []
    for link in heard.links:
        if found := measured.get((heard.ue, link.ap)):
            report, channel = found
            origin_s = link.report.paths[0].delay_s - (report.paths[0].delay_s - channel.origin_s)
            if link.clock_variance_s2 == UNTIMED:
                origin_s = 0.0
            response = channel.response * cmath.rect(1.0, link.phase_rad)
            moved = replace(channel, response=response, origin_s=origin_s, time_s=heard.time_s)
            looks.append(Look(moved, link.clock_variance_s2, link.turn_deg))
    return looks


def range_looks(epoch: UeLooks, rangers: Mapping[str, Ranger], carrier_hz: float) -> UeLinks:
    """One link for each AP, from all of its looks. `carrier_hz` is the site's."""
    links = []
    for ap, group in groupby(epoch.looks, key=lambda look: look.channel.ap):
        looks = list(group)
        # A look without timing would spoil the delay of those that have it.
        looks = [look for look in looks if look.clock_variance_s2 != UNTIMED] or looks
        own_hz = sum(float(look.channel.frequency_hz.mean()) for look in looks) / len(looks)
        link = Link(
            ap,
            rangers[ap].report(*(look.channel for look in looks)),
            max(look.clock_variance_s2 for look in looks),
            looks[0].turn_deg,
            None if math.isclose(own_hz, carrier_hz, rel_tol=SAME_CARRIER) else own_hz,
            amplitude=looks[0].amplitude,
        )
        links.append(link)
    return UeLinks(epoch.time_s, epoch.ue, links, epoch.timing, epoch.notes)
