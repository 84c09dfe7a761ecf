"""Sum each link up in a few numbers: a row of the table of links."""

import math
from collections.abc import Iterator, Sequence

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.model.evidence import ONE_SIGMA
from rfloc.records.link import UNTIMED, LinkEstimate, Look, UeLinks

HALVINGS = 30  # of the interval that holds a quantile


def link_estimates(heard: UeLinks, looks: Sequence[Look] = ()) -> Iterator[LinkEstimate]:
    """Each link's median range and direction. `looks` give the levels."""
    for link in heard.links:
        report, shares = link.report, link.report.shares()
        range_m = range_sigma_m = cosine = cosine_sigma = angle = math.nan
        if heard.timing != "none" and link.clock_variance_s2 != UNTIMED:
            delays = [
                (share, path.delay_s, math.sqrt(path.delay_sigma_s**2 + link.clock_variance_s2))
                for share, path in zip(shares, report.paths, strict=True)
            ]
            range_m, range_sigma_m = (LIGHT_M_PER_S * each for each in _middle_and_spread(delays))
        cosines = [
            (share, path.cosine, path.cosine_sigma)
            for share, path in zip(shares, report.paths, strict=True)
            if path.cosine is not None and share
        ]
        if cosines:
            cosine, cosine_sigma = _middle_and_spread(cosines)
            # Against the facing in the site file, which is all that a reader of the table has.
            angle = math.asin(min(max(cosine, -1), 1)) + math.radians(link.turn_deg)
            cosine = math.sin(angle)
        levels_db = [look.channel.level_db for look in looks if look.channel.ap == link.ap]
        yield LinkEstimate(
            *(heard.time_s, heard.ue, link.ap, range_m, range_sigma_m, cosine, cosine_sigma),
            angle_deg=math.degrees(angle),
            level_db=max(levels_db, default=math.nan),
            snr_db=report.snr_db or math.nan,  # a source that has none leaves it at 0
        )


def _middle_and_spread(mixture: Sequence[tuple[float, float, float]]) -> tuple[float, float]:
    """Of Gaussians (weight, mean, sigma): the median, and half the width of the middle 68%."""
    if len(mixture) == 1:
        return mixture[0][1:]
    low, middle, high = (_quantile(mixture, share) for share in (ONE_SIGMA, 0.5, 1 - ONE_SIGMA))
    return middle, (high - low) / 2


def _quantile(mixture: Sequence[tuple[float, float, float]], share: float) -> float:
    wanted = 2 * share * sum(weight for weight, _, _ in mixture)
    low = min(mean - sigma for _, mean, sigma in mixture)
    high = max(mean + sigma for _, mean, sigma in mixture)
    for _ in range(HALVINGS):
        at = (low + high) / 2
        below = sum(w * math.erfc((mean - at) / (math.sqrt(2) * s)) for w, mean, s in mixture)
        low, high = (at, high) if below < wanted else (low, at)
    return (low + high) / 2
