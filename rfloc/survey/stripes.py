"""A calibration is fitted to each of a stripe's arrays as to an AP. These go there, and back."""

from collections.abc import Mapping, Sequence
from statistics import fmean, median

from msgspec.structs import replace

from rfloc.calibration.corrector import Corrector
from rfloc.calibration.parameters import ApCalibration
from rfloc.calibration.stripe import lateness_s, own_channels
from rfloc.records.raw import Received
from rfloc.site.arrays import Array, arrays_of, is_stripe
from rfloc.site.schema import Site

MOST_BURSTS = 50  # of the beacons, from which the cables' delays are found


def divided(site: Site, heard: Mapping[str, Received]) -> dict[str, Received]:
    """One epoch by AP, as the APs of `by_array(site)` would have heard it."""
    return {
        array.ap.id: Received(
            replace(heard[array.radio].stamps, ap=array.ap.id),
            own_channels(heard[array.radio].channels, array, site.model),
        )
        for array in arrays_of(site)
        if array.radio in heard
    }


def with_cable_delays(
    site: Site, aps: Mapping[str, ApCalibration], epochs: Sequence[dict[str, Received]]
) -> dict[str, ApCalibration]:
    """Where no sample counter has shown the arrays' delays: from the beacons, or else `cables_m`.

    Args:
        epochs: Already `divided`.
    """
    aps, epochs = dict(aps), epochs[:: len(epochs) // MOST_BURSTS + 1]
    for ap in (ap for ap in site.aps if is_stripe(site, ap)):
        arrays = arrays_of(site, ap)
        lates = [_lateness_s(site, array, aps[array.ap.id], epochs) for array in arrays]
        for array, own in zip(arrays, lates, strict=True):
            # Against the same burst on the other arrays, as the beacon's own time is not known.
            steps_s = [
                late_s - median(other[burst] for other in lates if burst in other)
                for burst, late_s in own.items()
            ]
            delay_s = fmean(array.ap.cable_delays_s) + median(steps_s or [0.0])
            aps[array.ap.id] = replace(aps[array.ap.id], delay_s=delay_s)
    return aps


def _lateness_s(
    site: Site, array: Array, calibration: ApCalibration, epochs: Sequence[dict[str, Received]]
) -> dict[tuple[int, str], float]:
    """By epoch and beacon, beyond the stated cable's delay."""
    stated = replace(calibration, delay_s=fmean(array.ap.cable_delays_s))
    corrector = Corrector(site, array.ap, stated)
    return {
        (number, each.channel.tx): lateness_s(each, site.beacon(each.channel.tx), array.ap)
        for number, epoch in enumerate(epochs)
        if (heard := epoch.get(array.ap.id))
        for each in corrector.follow_beacons(heard.channels, heard.stamps.opened_ns)
    }


def with_hardware(
    site: Site, aps: Mapping[str, ApCalibration], radios: Mapping[str, str]
) -> dict[str, ApCalibration]:
    """With each one's radio noted in it. `radios` describes them, by AP."""
    return {
        array.ap.id: replace(aps[array.ap.id], hardware=radios.get(array.radio, ""))
        for array in arrays_of(site)
    }
