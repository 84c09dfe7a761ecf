"""Name an antenna that hears far less than the others of its array. `inference.cables` names
one that hangs alone, which takes a UE's place."""

from collections.abc import Iterable

from rfloc.array.energies import antenna_levels
from rfloc.records.channel import Channel
from rfloc.records.report import Trouble
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Ap, Site

DEAD_DB = 15.0  # below an array's best antenna: more than fading explains over this bandwidth
LOUD = 10.0  # in power over the noise: a fainter channel shows no such difference
SNAPSHOTS = 20  # running, in which it hears no transmitter


class DeadAntennas:
    """Give it each of one AP's snapshots."""

    def __init__(self, site: Site, ap: Ap) -> None:
        # Antennas that face different ways may well hear very different levels.
        self._arrays = [
            list(array.antennas)
            for array in arrays_of(site, ap)
            if len(array.antennas) > 1 and len({*(array.ap.facings_deg or ())}) < 2
        ]
        self._running = [0] * ap.antennas

    def trouble(self, channels: Iterable[Channel]) -> Trouble | None:
        snrs = [antenna_levels(channel)[1] for channel in channels if self._arrays]
        for antennas in self._arrays:
            bests = [(own, max(own[antenna] for antenna in antennas)) for own in snrs]
            loud = [(own, best / 10 ** (DEAD_DB / 10)) for own, best in bests if best > LOUD]
            for antenna in antennas if loud else ():
                deaf = all(own[antenna] < least for own, least in loud)
                self._running[antenna] = (self._running[antenna] + 1) * deaf
        if (longest := max(self._running)) < SNAPSHOTS:
            return None
        return Trouble(
            f"its antenna {self._running.index(longest)} hears over {DEAD_DB:g} dB less than the "
            "others of its array",
            "check that its cable is whole and in the right socket",
        )
