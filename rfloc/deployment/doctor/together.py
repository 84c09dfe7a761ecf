"""Open this host's APs and have them capture at the same moments, as they will when they run."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

from rfloc.base.errors import RflocError
from rfloc.base.units import NS_PER_S
from rfloc.radio.open import open_radio
from rfloc.radio.protocol import CaptureLostError, Radio
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site
from rfloc.waveform.schedule import snapshot_samples

MOST_THREADS = 64
AHEAD_NS = 30_000_000  # for the threads to wake, and for a USRP to get its command

T = TypeVar("T")


class Together(ExitStack):
    """Leaving it closes the radios.

    Attributes:
        radios: By node, those that work.
        faults: By node, what ended the use of each of the others.
        losses: By node, what cost its latest lost snapshot.
        deliveries_s: For each capture, how long after its time the last real snapshot was in.
    """

    def __init__(self, site: Site) -> None:
        super().__init__()
        self._site = site
        self.radios: dict[str, Radio] = {}
        self.faults: dict[str, RflocError] = {}
        self.losses: dict[str, RflocError] = {}
        self.deliveries_s: list[float] = []

    def open(self, ids: Iterable[str]) -> None:
        """All at once, since each USRP waits for PPS edges."""

        def open_one(id: str) -> Radio:
            self.callback((radio := open_radio(self._site, id)).close)
            return radio

        self.radios |= self._each(open_one, list(ids))

    def each(self, use: Callable[[Radio], T]) -> dict[str, T]:
        """By node, what came of one call on every radio. One that fails is not used again."""
        return self._each(lambda id: use(self.radios[id]), list(self.radios))

    def capture(self, grid_ns: int = 1) -> dict[str, Snapshot]:
        """One snapshot from each radio that delivers one, at the next multiple of `grid_ns`."""
        samples = snapshot_samples(self._site)
        at_ns = ((time.time_ns() + AHEAD_NS) // grid_ns + 1) * grid_ns
        done = self.each(lambda radio: (radio.capture(samples, at_ns), time.time_ns()))
        real_ns = [ns for id, (_, ns) in done.items() if self._site.ap(id).radio.is_hardware]
        if real_ns and len(done) == len(self.radios):
            self.deliveries_s.append((max(real_ns) - at_ns) / NS_PER_S)
        return {id: snapshot for id, (snapshot, _) in done.items()}

    def drop(self, id: str, fault: RflocError) -> None:
        self.faults[id] = fault
        if radio := self.radios.pop(id, None):
            radio.close()

    def _each(self, call: Callable[[str], T], ids: list[str]) -> dict[str, T]:
        with ThreadPoolExecutor(MOST_THREADS) as pool:
            futures = {id: pool.submit(call, id) for id in ids}
        results = {}
        for id, future in futures.items():
            try:
                results[id] = future.result()
            except CaptureLostError as error:
                self.losses[id] = error
            except RflocError as error:
                self.drop(id, error)
        return results
