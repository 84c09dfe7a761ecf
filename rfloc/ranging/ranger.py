"""From one AP's corrected channels to its reports."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

from rfloc.records.channel import BeaconArrival, Channel
from rfloc.records.report import Path, Report

OPTIMISM = 1.5  # bounds and floors match the median error; heavy tails ask for more

# Rival guesses at the direct path, as a weighted mixture, with delays from the channel's origin.
Estimator: TypeAlias = Callable[[Channel], Sequence[Path]]


class Ranger:
    """Keep one for each AP, and give it that AP's channels in time order."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def report(self, *channels: Channel) -> Report:
        """From all of this AP's looks at one UE in one epoch."""
        channel = max(channels, key=lambda each: each.snr_db)
        if channel.antennas_m is None:
            channel = channel.best_antenna()
        paths = tuple(
            Path(
                channel.origin_s + path.delay_s,
                min(math.hypot(path.delay_sigma_s, OPTIMISM * channel.delay_sigma_s), 1.0),
                path.cosine if len(channel.response) > 1 else None,
                min(math.hypot(path.cosine_sigma, OPTIMISM * channel.cosine_sigma), 10.0),
                path.weight,
            )
            for path in self._estimator(channel)
        )
        return _report(channel, paths)

    def beacon_report(self, arrival: BeaconArrival) -> Report:
        path = Path(arrival.channel.origin_s + arrival.delay_s, arrival.sigma_s)
        return _report(arrival.channel, (path,), arrival.mismatch)


def _report(channel: Channel, paths: tuple[Path, ...], mismatch: float = 0.0) -> Report:
    return Report(
        channel.tx,
        channel.frame,
        paths,
        channel.snr_db,
        channel.rate_error,
        channel.rate_sigma,
        mismatch,
    )
