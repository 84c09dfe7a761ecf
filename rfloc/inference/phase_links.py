"""Which links a phase track follows, as a UE walks into the reach of some and out of others'."""

import math
from collections.abc import Mapping

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.inference.phase_filter import Antenna, PhaseTrack, adding, keeping, restarted
from rfloc.inference.steering import Steered
from rfloc.model.parameters import Parameters
from rfloc.records.fix import Fix

MOST_LINKS = 16  # the nearest; further ones add time, and their echoes' errors
MOST_SURVEYED = 48
MISSING_S = 1.0  # after so long without a gain, a link's length is given up


def nearest(heard: Mapping[str, Steered], fix: Fix) -> Mapping[str, Steered]:
    if len(heard) <= MOST_LINKS:
        return heard
    ids = sorted(heard, key=lambda id: math.dist(heard[id].place_m[:2], (fix.x_m, fix.y_m)))
    return {id: heard[id] for id in ids[:MOST_LINKS]}


def with_links(
    track: PhaseTrack,
    heard: Mapping[str, Steered],
    missing_s: Mapping[str, float],
    surveyed: Mapping[str, Antenna] | None,
    model: Parameters,
) -> tuple[PhaseTrack, ComplexArray]:
    """The track with all links that are heard or lately were, and their gains or else 0.

    Those that are new, back or slipped start anew.

    Args:
        missing_s: For each of the track's links, since its last gain before this epoch's.
        surveyed: In a survey of the antennas, what it has found so far.
    """
    ages_s = [missing_s[id] for id in track.ids]
    # A survey keeps all it can: one antenna's place is tied to the others' through the UE's.
    oldest_s = MISSING_S if surveyed is None else max(sorted(ages_s)[:MOST_SURVEYED], default=0.0)
    if max(ages_s, default=0.0) > oldest_s:
        track = keeping(track, np.less_equal(ages_s, oldest_s))
    if new := [_antenna(id, heard[id], surveyed or {}) for id in heard if id not in track.ids]:
        track = adding(track, new, model)
    gains = np.array([heard[id].gain if id in heard else 0j for id in track.ids])
    fresh = track.strengths.slipped()
    if new or max(ages_s) > MISSING_S:
        fresh |= [missing_s.get(id, math.inf) > MISSING_S for id in track.ids]
    if np.count_nonzero(fresh) and (fresh := fresh & (gains != 0)).any():
        track = restarted(track, gains, fresh, model)
    return track, gains


def _antenna(id: str, link: Steered, surveyed: Mapping[str, Antenna]) -> Antenna:
    covariance_m2 = np.diag(np.square(link.sigmas_m))
    stated = Antenna(id, link.radio, np.array(link.place_m), np.zeros(3), covariance_m2)
    return surveyed.get(id, stated)
