"""Better a fix from ranges and angles by the links' phases: followed, or else focused."""

import math
from collections.abc import Mapping
from copy import deepcopy

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.inference.constants import Constants
from rfloc.inference.focus import Focuser
from rfloc.inference.phase_lock import PhaseLock, phase_model
from rfloc.inference.rival_locks import RivalLocks
from rfloc.inference.steering import Expected, Steerer
from rfloc.records.fix import LOCKED, Fix, NoFix
from rfloc.records.link import UeLinks
from rfloc.site.schema import Site


class Phases:
    """Give it each UE's epochs in time order.

    Attributes:
        locks: By UE, what follows the carrier's phase; empty unless that is to be `followed`.
    """

    def __init__(self, site: Site, track: bool, followed: bool) -> None:
        self._site, self._track, self._steerer = site, track, Steerer(site)
        self.locks: Mapping[str, PhaseLock | RivalLocks] = {
            ue.id: RivalLocks(ue, phase_model(site)) for ue in site.ues if followed
        }
        self._focusers: dict[str, Focuser] = {}
        self._constants = Constants(site.model.constants_worth)

    def afresh(self) -> "Phases":
        """Without tracks, but with what was learnt of the site."""
        phases = Phases(self._site, self._track, bool(self.locks))
        phases._constants = deepcopy(self._constants)
        return phases

    def bettered(
        self, result: Fix | NoFix, heard: UeLinks, offset_s: float, head_start: Fix | None = None
    ) -> Fix | NoFix:
        """`result` itself, unless the phases have a better one. Its delays share `offset_s`."""
        if not any(link.report.gains for link in heard.links):
            return result
        expected = None
        if isinstance(result, Fix):
            if "predicted" in result.notes:  # its ranges are wild, so their offset is not known
                return result
            expected = Expected((result.x_m, result.y_m, result.z_m), offset_s)
            if lock := self.locks.get(heard.ue):
                steered = self._steerer.steered(heard.links, expected)
                wavenumber = math.tau * self._steerer.carrier_hz / LIGHT_M_PER_S
                result = lock.follow(result, steered, wavenumber, head_start)
                if LOCKED in result.notes:
                    return result
        if not (joints := self._steerer.joints(heard.links, expected)):
            return result
        if heard.ue not in self._focusers:
            ue = self._site.ue(heard.ue)
            self._focusers[ue.id] = Focuser(self._site, ue, self._track, self._constants)
        return self._focusers[heard.ue].focus(result, joints, heard.notes)
