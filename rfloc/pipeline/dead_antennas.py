"""Name an antenna that hears far less than the others of its array. `inference.cables` names
one that hangs alone, which takes a UE's place."""

from collections.abc import Iterable

import numpy as np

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
        self._running = np.zeros(ap.antennas, int)

    def trouble(self, channels: Iterable[Channel]) -> Trouble | None:
        snrs = np.array([channel.antenna_snrs() for channel in channels if self._arrays])
        for antennas in self._arrays if snrs.size else ():
            own = snrs[:, antennas]
            best = own.max(axis=1, keepdims=True)
            if (loud := best[:, 0] > LOUD).any():
                deaf = (own < best / 10 ** (DEAD_DB / 10))[loud].all(axis=0)
                self._running[antennas] = (self._running[antennas] + 1) * deaf
        if self._running.max() < SNAPSHOTS:
            return None
        return Trouble(
            f"its antenna {self._running.argmax()} hears over {DEAD_DB:g} dB less than the others "
            "of its array",
            "check that its cable is whole and in the right socket",
        )
