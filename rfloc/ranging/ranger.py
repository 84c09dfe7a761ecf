"""From one AP's corrected channels to its reports."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeAlias

import numpy as np
from msgspec.structs import replace

from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.ranging.aperture import channel_aperture
from rfloc.ranging.direct_path import DirectPath
from rfloc.ranging.mixture import fused, merged, paths_of, rows_of
from rfloc.ranging.novelty import novelty
from rfloc.ranging.preparation import prepared
from rfloc.records.channel import BeaconArrival, Channel
from rfloc.records.report import Path, Report, SiteErrors

# Rival guesses at the direct path, as a weighted mixture, with delays from the channel's origin.
Estimator: TypeAlias = Callable[[Channel], Sequence[Path]]


class Ranger:
    """Keep one for each AP, and give it that AP's channels in time order.

    Args:
        timed: Whether the delays of an epoch's looks are on one clock.
    """

    def __init__(self, estimator: Estimator, timed: bool = True) -> None:
        self._estimator, self._timed = estimator, timed
        self._last: dict[str, ComplexArray] = {}

    def report(self, *channels: Channel) -> Report:
        """From all of this AP's looks at one UE in one epoch."""
        looks = sorted(map(prepared, channels), key=lambda look: -look.snr_db)
        best = looks[0]
        mixtures = (self._mixture(look, best.origin_s) for look in looks)
        rows = reduce(partial(fused, timed=self._timed), mixtures)
        size = rows.shape[1] // 2
        rows[:, size + 1] += (LIGHT_M_PER_S * best.delay_sigma_s) ** 2
        rows[:, size + 2 :] += best.cosine_sigma**2
        paths = paths_of(merged(rows), best.origin_s)
        errors = SiteErrors(
            round(LIGHT_M_PER_S * best.delay_sigma_s, 3), best.growth_m, best.late_m
        )
        return replace(
            _report(best, tuple(paths)), novelty=round(self._novelty(best), 2), errors=errors
        )

    def beacon_report(self, arrival: BeaconArrival) -> Report:
        path = Path(arrival.channel.origin_s + arrival.delay_s, arrival.sigma_s)
        return _report(arrival.channel, (path,), arrival.mismatch)

    def _mixture(self, channel: Channel, origin_s: float) -> FloatArray:
        if isinstance(
            self._estimator, DirectPath
        ):  # spares it making paths only for them to be undone
            rows = self._estimator.mixture(channel)
        else:
            rows = rows_of(self._estimator(channel), channel_aperture(channel).offsets_m.shape[1])
        rows[:, 1] += LIGHT_M_PER_S * (channel.origin_s - origin_s)
        if channel.frequency_hz.size == 1:
            rows[:, rows.shape[1] // 2 + 1] = np.square(LIGHT_M_PER_S * 1e-3)
        return rows

    def _novelty(self, channel: Channel) -> float:
        before, now = self._last.get(channel.tx), channel.normalised()[0]
        self._last[channel.tx] = now
        if before is None or before.shape != now.shape:
            return 1.0
        return novelty(now, before, channel_aperture(channel))


def _report(channel: Channel, paths: tuple[Path, ...], mismatch: float = 0.0) -> Report:
    rate_error, rate_sigma = round(channel.rate_error, 13), float(f"{channel.rate_sigma:.3g}")
    snr_db = round(channel.snr_db, 2)
    return Report(channel.tx, channel.frame, paths, snr_db, rate_error, rate_sigma, mismatch)
