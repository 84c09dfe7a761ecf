"""Make a `Channel` of one row of a channel file."""

import math
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.files.channels.layout import CHANNEL_EXTRAS, MOVE_SIGMAS, MOVES, origin_factors
from rfloc.records.channel import Channel
from rfloc.records.link import Look
from rfloc.records.report import Placing
from rfloc.site.arrays import Array
from rfloc.site.schema import Ap

SINGLE_RANGE = 1e12  # beyond this scale, or its inverse, powers do not fit in single precision


def look_of(
    row: dict[str, Any], time_s: float, ue: str, array: Array, wavelength_m: float
) -> Look | None:
    """One array's part of the row, without padding and with rising tones; None if it has none."""
    ap, response, hz = array.ap, row["response"][[*array.antennas]], row["frequency_hz"]
    present = ~np.isnan(response)
    antennas = np.flatnonzero(present.any(axis=1))
    # Wi-Fi tools write 0 for the tones that they do not use.
    tones = np.flatnonzero(present[antennas].all(axis=0) & response[antennas].any(axis=0))
    tones = tones[np.argsort(hz[tones])]
    response, hz = response[np.ix_(antennas, tones)].astype(complex), hz[tones]
    if not (peak := float(np.abs(response).max(initial=0))):
        return None
    given = {name: value.item() for name, value in row.items() if not value.ndim}
    given = {name: value for name, value in given.items() if not math.isnan(value)}
    own = {name: given[name] for name in CHANNEL_EXTRAS if name in given}
    own["frame"] = int(own.get("frame", 0))
    power = float(np.mean(np.abs(response / peak) ** 2))
    own.setdefault("level_db", 10 * math.log10(power) + 20 * math.log10(peak))

    scale = 1.0 if 1 / SINGLE_RANGE < peak < SINGLE_RANGE else peak
    response = response / scale * origin_factors(hz, -own.get("origin_s", 0.0))
    noise = None
    if "noise" in row and (row["noise"][tones] > 0).all():
        noise = row["noise"][tones] / scale / scale
        own.setdefault("snr_db", 10 * math.log10(power * (peak / scale) ** 2 / noise.mean()))

    if given.keys() >= {*MOVES, *MOVE_SIGMAS}:
        own["placing"] = Placing(itemgetter(*MOVES)(given), itemgetter(*MOVE_SIGMAS)(given))

    turn_deg = float(given.get("turn_deg", 0.0))
    antennas_m = _antennas_m(ap, wavelength_m, turn_deg)
    if antennas.size < ap.antennas:
        if ap.is_line:
            antennas_m = antennas_m[antennas]
        else:  # a panel's angles refer to its whole shape, so a missing antenna stays, silent
            whole = np.zeros((ap.antennas, tones.size), complex)
            whole[antennas], response = response, whole
    channel = Channel(
        ue,
        ap.id,
        response.astype(np.complex64),
        hz,
        noise,
        antennas_m=antennas_m if given.get("phases_known", True) else None,
        axis=ap.axis(turn_deg),
        time_s=time_s,
        **own,
    )
    joint = array.on_stripe and channel.antennas_m is not None
    amplitude = (
        peak * math.sqrt(power) / float(np.nanmax(np.abs(row["response"]))) if joint else 0.0
    )
    return Look(channel, float(given.get("clock_variance_s2", 0.0)), turn_deg, amplitude)


@lru_cache(maxsize=1024)
def _antennas_m(ap: Ap, wavelength_m: float, turn_deg: float) -> FloatArray:
    antennas_m = np.array(ap.antennas_m(wavelength_m, turn_deg))
    antennas_m.flags.writeable = False
    return antennas_m
