"""A radio in the simulated world, in real time. It hears those of other processes."""

import time

from rfloc.base.units import ComplexArray
from rfloc.radio.protocol import RadioError
from rfloc.radio.throughput import QUEUED_NS
from rfloc.radio.waiting import wait_for
from rfloc.records.snapshot import Snapshot
from rfloc.simulation.live import LiveAir
from rfloc.site.schema import Site


class SimulatedRadio:
    """Opening one is a power-up: its crystal, phases and delays are drawn afresh."""

    def __init__(self, site: Site, node_id: str) -> None:
        self._id = site.node(node_id).id
        self._air: LiveAir | None = LiveAir(site, power_up=time.time_ns())
        self._last_ns = 0  # of a series

    def transmit(self, cycle: ComplexArray) -> None:
        self._open_air().transmit(self._id, cycle)

    def capture(self, samples: int, at_ns: int) -> Snapshot:
        return self._open_air().capture(self._id, samples, wait_for(at_ns))

    def capture_next(self, samples: int, period_ns: int) -> Snapshot:
        """As a USRP does, it makes up for a short pause of its host."""
        now_ns, at_ns = time.time_ns(), self._last_ns + period_ns
        if abs(now_ns - at_ns) > QUEUED_NS:
            at_ns = (now_ns // period_ns + 1) * period_ns
        self._last_ns = at_ns
        return self.capture(samples, at_ns)

    def check(self) -> None:
        if not self._open_air().intact:
            raise RadioError(
                f"{self._id}: the simulated signal was deleted from the temporary folder; "
                "open the radio again"
            )

    def close(self) -> None:
        air, self._air = self._air, None
        if air is not None:
            air.close()

    def _open_air(self) -> LiveAir:
        if self._air is None:
            raise RadioError(f"{self._id}: the radio is closed; open it again")
        return self._air
