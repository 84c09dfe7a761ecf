"""Calibrate from a UE that is cabled, through a splitter, to every antenna port alike.

That gives each receiver's gain, phase and delay, but nothing of the antennas: neither coupling nor
mounting angle. Beacons are then heard over the air, in the same power-up.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from rfloc.array.aperture import ap_aperture
from rfloc.base.errors import RflocError
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.calibration.array import with_gains
from rfloc.calibration.hold import match
from rfloc.calibration.parameters import ApCalibration
from rfloc.records.raw import Received
from rfloc.site.arrays import by_array
from rfloc.site.schema import Ap, Site
from rfloc.survey.delays import fit_biases
from rfloc.survey.fit import ranges_by_counter, stored_beacons, typical_channels
from rfloc.survey.residuals import Residuals, SurveyPoint
from rfloc.survey.stripes import divided


def fit_cabled(
    site: Site, epochs: Sequence[dict[str, Received]], cable_m: float
) -> dict[str, ApCalibration]:
    """Each AP's calibration.

    Args:
        epochs: By AP. Where an AP hears the site's first UE, it is taken to be on the cable.
        cable_m: The electrical length from the UE to each port.
    """
    site, epochs = by_array(site), [divided(site, epoch) for epoch in epochs]
    ue = site.ues[0].id
    aps = {
        ap.id: _fit_ap(site, ap, ue, [epoch[ap.id] for epoch in epochs if ap.id in epoch])
        for ap in site.aps
    }
    if site.clock.mode != "free":
        wired = replace(site, beacons=())
        points = [SurveyPoint(ue, (0.0, 0.0, 0.0), epoch) for epoch in epochs]
        ranges_m, sigmas_m = ranges_by_counter(wired, Residuals(wired, aps, points))
        biases_m, _ = fit_biases(
            ranges_m - cable_m, sigmas_m, site.clock.mode != "shared", site.model
        )
        for ap, bias_m in zip(site.aps, biases_m.tolist(), strict=True):
            aps[ap.id] = replace(aps[ap.id], delay_s=bias_m / LIGHT_M_PER_S)
    return aps


def _fit_ap(site: Site, ap: Ap, ue: str, heard: list[Received]) -> ApCalibration:
    cabled = [each for each in heard if ue in each.channels]
    if not cabled:
        raise RflocError(
            f'ap "{ap.id}" never heard "{ue}" on the cable; check the splitter, and record again'
        )
    opened_ns = cabled[-1].stamps.opened_ns
    heard = [each for each in heard if each.stamps.opened_ns == opened_ns]
    aperture = ap_aperture(site, ap)
    tap_s = aperture.tap_m / LIGHT_M_PER_S

    values, noise = typical_channels(site, ap, heard, [ue])[ue].normalised()
    strongest = np.argmax(np.sum(np.abs(values) ** 2, axis=1))
    # Against one of the ports, so that the transmitter's own filter drops out.
    found = match(values, noise, np.tile(values[strongest], (ap.antennas, 1)), aperture)
    delays_s = ((found.delays - found.delays.mean()) * tap_s).tolist()
    ideal = ApCalibration.ideal(ap.antennas, cosine_sigma=site.model.array_cosine)
    calibration = with_gains(replace(ideal, antenna_delays_s=delays_s), found.gains)

    on_air = [each for each in heard if ue not in each.channels]
    channels = typical_channels(site, ap, on_air, (beacon.id for beacon in site.beacons))
    return replace(calibration, beacons=stored_beacons(site, ap, calibration, channels))
