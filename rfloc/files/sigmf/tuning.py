"""Check that a recording was made with the site's rate, carrier and antennas."""

import math

from rfloc.base.errors import RflocError
from rfloc.files.sigmf.dataset import Segment, Track
from rfloc.site.schema import Ap, Site

TUNING_TOLERANCE = 1e-6  # radios read back a rate or a carrier a few hertz from the one asked for


def check_tuning(site: Site, ap: Ap, tracks: list[Track], first: Segment | None) -> None:
    """Name every way in which an AP's files were recorded otherwise than the site says."""
    wanted_hz, channels = site.signal.sample_rate_hz, sum(track.channels for track in tracks)
    for track in tracks:
        faults = []
        rate_hz = track.header.sample_rate_hz or wanted_hz
        if not math.isclose(rate_hz, wanted_hz, rel_tol=TUNING_TOLERANCE):
            faults.append(
                f"its sample rate is {rate_hz:.10g} Hz ({rate_hz / 1e6:.7g} MS/s), but the site's "
                f"signal.sample_rate_hz is {wanted_hz:.10g} ({wanted_hz / 1e6:.7g} MS/s)"
            )
        if first and (fault := carrier_fault(site, first)):
            faults.append(fault)
        if channels != ap.antennas:
            faults.append(f'its antennas number {channels}, but ap "{ap.id}" has {ap.antennas}')
        if faults:
            raise mistuned(track, faults)


def carrier_fault(site: Site, segment: Segment) -> str | None:
    found_hz, wanted_hz = segment.capture.carrier_hz, site.signal.carrier_hz
    # Tools write zero where they were not told the carrier.
    if not found_hz or math.isclose(found_hz, wanted_hz, rel_tol=TUNING_TOLERANCE):
        return None
    return (
        f"its carrier is {found_hz / 1e6:.10g} MHz, but the site's signal.carrier_hz is "
        f"{wanted_hz / 1e6:.10g} MHz"
    )


def mistuned(track: Track, faults: list[str]) -> RflocError:
    return RflocError(
        f"{track.label}: {'; '.join(faults)}; use the site file that it was recorded with"
    )
