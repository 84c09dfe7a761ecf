"""What has changed since an earlier calibration. A new one silences the alarms about that."""

import math
from collections.abc import Iterator, Mapping

from rfloc.array.aperture import ap_aperture
from rfloc.base.text import some
from rfloc.calibration.hold import match
from rfloc.calibration.parameters import ApCalibration
from rfloc.calibration.restating import found_place_m
from rfloc.files.calibration import Calibration, Setup
from rfloc.records.report import CHANGED_CHANNEL
from rfloc.site.arrays import arrays_of
from rfloc.site.moving import turn_between_deg
from rfloc.site.schema import Ap, Site

SIGMAS = 3.0  # by which a place or a facing must differ
MOST_ALONE = 0.5  # of the arrays: if more hear a change, it is the beacon's or the room's


class Earlier:
    """An earlier calibration's arrays, as far as the site still has them and the same signal."""

    def __init__(self, site: Site, calibration: Calibration | None) -> None:
        self._site, self._arrays = site, dict[str, tuple[Ap, ApCalibration]]()
        if calibration and calibration.setup.signal == Setup.of(site, ()).signal:
            for ap in site.aps:
                if (then := calibration.stated(ap)) and not calibration.damaged(site, then):
                    own = calibration.by_array(site, then)
                    self._arrays |= {a.ap.id: (a.ap, own[a.ap.id]) for a in arrays_of(site, then)}
        self._is_given = calibration is not None

    def hearing_otherwise(self, aps: Mapping[str, ApCalibration]) -> tuple[list[str], int]:
        """The arrays to which every beacon's channel has changed, and how many were compared."""
        mismatches = {}
        for id, (ap, then) in self._arrays.items():
            now, aperture = aps[id].beacons if id in aps else {}, ap_aperture(self._site, ap)
            pairs = [
                (now[tx].tones(), own.tones()) for tx, own in then.beacons.items() if tx in now
            ]
            alike = [match(new, 0.0, old, aperture) for new, old in pairs if new.shape == old.shape]
            if alike:
                mismatches[id] = min(each.mismatch for each in alike)
        return [id for id, own in mismatches.items() if own > CHANGED_CHANNEL], len(mismatches)

    def suspects(self, aps: Mapping[str, ApCalibration]) -> list[str]:
        """The arrays that may have been moved or turned."""
        changed, compared = self.hearing_otherwise(aps)
        return changed if len(changed) <= MOST_ALONE * compared else []

    def changes(self, aps: Mapping[str, ApCalibration]) -> list[str]:
        if self._is_given and not self._arrays:
            return [
                "the last calibration was for other APs or another [signal], and is not compared"
            ]
        suspects, lines = self.suspects(aps), []
        if self._is_given and (new := [id for id in aps if id not in self._arrays]):
            lines.append(f"the site has gained {some(new)}")
        if not suspects and (changed := self.hearing_otherwise(aps)[0]):
            lines.append(
                f"{some(changed)} hear the beacons otherwise; a beacon or something large was moved"
            )
        for ap, _, _ in arrays_of(self._site):
            said = [*self._differences(ap, aps[ap.id])] if ap.id in self._arrays else []
            if ap.id in suspects:
                guess = ", so it or something near it was moved; check its place and facing"
                said.append(f"hears the beacons otherwise{guess * (not said)}")
            if said:
                lines.append(f'ap "{ap.id}" {", and ".join(said)}')
        return [f"since the last calibration, {line}" for line in lines]

    def _differences(self, ap: Ap, now: ApCalibration) -> Iterator[str]:
        (stated, then), model = self._arrays[ap.id], self._site.model
        moved_m = math.dist(found_place_m(now, ap), found_place_m(then, stated))
        sigmas_m = [max(own.placing.sigmas_m) for own in (now, then) if own.placing]
        # A place that only one of them has mended was decided to differ.
        sigma_m = math.hypot(*sigmas_m) if len(sigmas_m) == 2 else 0.0
        if moved_m > SIGMAS * max(sigma_m, model.rough_tape_m):
            yield f"is placed {moved_m:.1f} m from where that one had it"
        turn_deg = turn_between_deg(stated, ap, self._site.signal.wavelength_m) or 0.0
        turn_deg = math.remainder(turn_deg + now.turn_deg - then.turn_deg, 360)
        if abs(turn_deg) > SIGMAS * math.sqrt(2) * model.turn_sigma_deg:
            yield f"faces {turn_deg:+.0f} degrees from where that one had it face"
        if now.hardware and then.hardware and now.hardware != then.hardware:
            yield "has another radio or driver"
