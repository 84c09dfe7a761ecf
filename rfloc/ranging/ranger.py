"""From one AP's corrected channels to its reports."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

from rfloc.array.aperture import channel_aperture
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.model.parameters import Parameters
from rfloc.ranging.direct_path import DirectPath
from rfloc.ranging.gains import direct_gains
from rfloc.ranging.mixture import Mixture, merged, product
from rfloc.ranging.paths import mixture_of, paths_of
from rfloc.ranging.preparation import prepared
from rfloc.records.channel import BeaconArrival, Channel
from rfloc.records.report import MOST_PATHS, Path, Report, SiteErrors

# Rival guesses at the direct path, as a weighted mixture, with delays from the channel's origin.
Estimator: TypeAlias = Callable[[Channel], Sequence[Path]]


class Ranger:
    """Keep one for each array, and give it that array's channels in time order.

    Args:
        timed: Whether the delays of an epoch's looks are on one clock.
        phased: Whether reports carry the direct path's gains.
        hurried: Whether the default estimator fits resolved paths only where they mostly win.
    """

    def __init__(
        self,
        estimator: Estimator,
        model: Parameters,
        timed: bool = True,
        phased: bool = False,
        hurried: bool = False,
    ) -> None:
        self._estimator, self._model, self._timed, self._phased = estimator, model, timed, phased
        self._hurried = hurried

    def report(self, *channels: Channel) -> Report:
        """From all of this array's looks at one UE in one epoch."""
        looks = [prepared(channel, self._model) for channel in channels]
        best, *others = sorted(looks, key=lambda look: -look.snr_db)
        mixture = self._mixture(best, best.origin_s)
        for look in others:
            pair = mixture, self._mixture(look, best.origin_s)
            one, other = (merged(each, 2 * MOST_PATHS) for each in pair)
            mixture = product(one, other, self._timed, self._model.wrong_look)
        mixture.variances[:, 0] += (LIGHT_M_PER_S * best.delay_sigma_s) ** 2
        mixture.variances[:, 1:] += best.cosine_sigma**2
        paths = tuple(paths_of(merged(mixture), best.origin_s))
        return self._with_gains(best, paths, channels[0], looks[0])

    def with_paths(self, channel: Channel, paths: tuple[Path, ...]) -> Report:
        """Of a channel whose paths are known, so that only its gains are measured."""
        look = prepared(channel, self._model)
        return self._with_gains(look, paths, channel, look)

    def _with_gains(
        self, best: Channel, paths: tuple[Path, ...], first: Channel, look: Channel
    ) -> Report:
        """`look` is the `first` channel, prepared."""
        gains = None
        # Always from the first look, and from all antennas: a change of either would be a slip.
        if self._phased and len(look.response) == len(first.response):
            gains = direct_gains(look, paths[0].delay_s - look.origin_s, self._model)
        sigma_m = round(LIGHT_M_PER_S * best.delay_sigma_s * 1e3) / 1e3
        errors = SiteErrors(sigma_m, best.growth_m, best.late_m)
        return _report(best, paths, errors=errors, placing=best.placing, gains=gains)

    def _mixture(self, channel: Channel, origin_s: float) -> Mixture:
        if isinstance(self._estimator, DirectPath):  # spares it making paths that would be undone
            mixture = self._estimator.mixture(channel, self._hurried)
        else:
            mixture = mixture_of(self._estimator(channel), channel_aperture(channel).spreads.size)
        if later_s := channel.origin_s - origin_s:
            mixture.means[:, 0] += LIGHT_M_PER_S * later_s
        if channel.frequency_hz.size == 1:
            mixture.variances[:, 0] = channel_aperture(channel).tap_m ** 2
        return mixture


def beacon_report(arrival: BeaconArrival) -> Report:
    path = Path(arrival.channel.origin_s + arrival.delay_s, arrival.sigma_s)
    return _report(arrival.channel, (path,), arrival.mismatch)


def _report(
    channel: Channel, paths: tuple[Path, ...], mismatch: float = 0.0, **fields: Any
) -> Report:
    """Digits that mean nothing are dropped."""
    rates = _rounded_rates(channel.rate_error, channel.rate_sigma)
    snr_db = round(channel.snr_db * 100) / 100
    return Report(channel.tx, channel.frame, paths, snr_db, *rates, mismatch, **fields)


@lru_cache(maxsize=16)  # a stripe's arrays all have the same
def _rounded_rates(error: float, sigma: float) -> tuple[float, float]:
    return round(error * 1e13) / 1e13, float(f"{sigma:.3g}")
