"""The direct path's budget, with the power, noise, antennas and walls of `[simulation]`."""

import math
from collections.abc import Sequence

import numpy as np

from rfloc.base.units import FloatArray, IntArray
from rfloc.simulation.channels.elements import amplitude
from rfloc.simulation.channels.paths import element_of, facing_of, friis, length
from rfloc.simulation.channels.surfaces import through_walls
from rfloc.simulation.hardware import hardware_of, tx_power_dbm
from rfloc.site.arrays import arrays_of, by_array
from rfloc.site.schema import Beacon, Site, Transmitter, Ue
from rfloc.waveform.numerology import Numerology

# One symbol's energy on one antenna, over the noise density, from which an AP finds nearly every
# burst. On a shared clock it knows where to look. A test holds these against the receiver.
HEARD_DB = {"shared": 11.0, "aps": 17.0, "free": 17.0}
PAIRS_AT_ONCE = 100_000  # of a place and an AP or a wall: bounds the memory


class Budget:
    """The direct paths to every AP from some places. Arrays have the shape (place, AP), in which
    each array of a stripe counts as an AP.

    Attributes:
        towards_m: From each AP to each place, with a last axis of xyz.
        gains: The power gain of both antennas.
        passed: The share of the power that walls let through.
        margins_db: How much more each AP gets than it needs.
    """

    def __init__(self, site: Site, senders: Sequence[Transmitter], places_m: FloatArray) -> None:
        """`senders` are all UEs or all beacons: one for each place (xyz), or one for all."""
        site = by_array(site)
        aps_m, hardware = np.array([ap.position_m for ap in site.aps]), hardware_of(site)
        self.site, self.towards_m = site, places_m[:, None] - aps_m
        self.distances_m = length(self.towards_m)
        sent = amplitude(
            element_of(site, senders[0]), site.simulation.ue_facing_deg, -self.towards_m
        )
        received = [
            amplitude(element_of(site, ap), facing_of(ap), towards_m)
            for ap, towards_m in zip(site.aps, self.towards_m.swapaxes(0, 1), strict=True)
        ]
        self.gains = (sent * np.transpose(received)) ** 2
        self.passed = np.transpose([through_walls(site, places_m, ap_m) for ap_m in aps_m]) ** 2
        cables_db = [np.mean(ap.cable_losses_db(site.signal.carrier_hz)) for ap in site.aps]
        arriving = (
            10 ** (np.array(cables_db) / -10)
            * self.gains
            * self.passed
            * friis(self.distances_m, site.signal.wavelength_m) ** 2
        )
        sent_dbm = np.array([[tx_power_dbm(site, each)] for each in senders])
        noise_dbm = hardware.noise_dbm_per_hz + 10 * math.log10(site.signal.subcarrier_spacing_hz)
        needed_dbm = noise_dbm + HEARD_DB[site.clock.mode]
        self.margins_db = sent_dbm + 10 * np.log10(np.maximum(arriving, 1e-30)) - needed_dbm

    @property
    def snr(self) -> FloatArray:
        """A burst's energy on all antennas over the noise density."""
        antennas = np.array([ap.antennas for ap in self.site.aps])
        symbols = Numerology(self.site.signal).symbol_starts.size
        heard_db = HEARD_DB[self.site.clock.mode]
        return np.asarray(symbols * antennas * 10 ** ((self.margins_db + heard_db) / 10))


def planned_ue(site: Site) -> Ue:
    return site.ues[0] if site.ues else Ue(id="ue")


def ue_budget(site: Site, places_m: FloatArray, ue: Ue | None = None) -> Budget:
    ue = ue or planned_ue(site)
    return Budget(site, [ue], with_heights_m(places_m, ue))


def with_heights_m(places_m: FloatArray, ue: Ue) -> FloatArray:
    """Places (place, xyz) from (place, xy or xyz). A z that is missing or NaN is the UE's usual."""
    z_m = places_m[:, 2] if places_m.shape[1] > 2 else np.full(len(places_m), np.nan)
    return np.column_stack([places_m[:, :2], np.nan_to_num(z_m, nan=ue.middle_height_m)])


def batches(site: Site, places_m: FloatArray) -> list[FloatArray]:
    """Places, in parts that each fit in memory as a budget."""
    pairs = len(places_m) * max(len(arrays_of(site)), len(site.area.faces))
    return np.array_split(places_m, max(math.ceil(pairs / PAIRS_AT_ONCE), 1))


def beacon_budget(site: Site, beacons: Sequence[Beacon]) -> Budget:
    return Budget(site, beacons, np.array([each.position_m for each in beacons]))


def holders(site: Site, margins_db: FloatArray) -> IntArray:
    """For each array, the one whose beacon holds it, given each one's best margin.

    That is itself, but a stripe's single antennas need only their radio's time.
    """
    arrays = arrays_of(site)
    best = {arrays[number].radio: number for number in np.argsort(margins_db, kind="stable")}
    return np.array([best[a.radio] if a.ap.antennas == 1 else own for own, a in enumerate(arrays)])
