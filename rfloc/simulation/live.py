"""One simulated world, shared by the processes that read the same site on one machine.

Each process works out the world for itself, from the seed. All that they tell each other is what
is being transmitted, and where a UE has been put.
"""

import hashlib
from pathlib import Path
from typing import Self

import msgspec
import numpy as np
from msgspec.structs import replace

from rfloc.base.units import ComplexArray
from rfloc.records.snapshot import Snapshot
from rfloc.simulation import notices
from rfloc.simulation.cycle import Cycle
from rfloc.simulation.room import checked_point
from rfloc.simulation.world import World
from rfloc.site.schema import Site
from rfloc.site.section import Point

AIR_VERSION = 1  # part of each topic, so processes that would misread each other never meet


class _Sending(msgspec.Struct, tag=True):
    tx_id: str
    power_up: int
    length: int
    spans: bytes
    samples: bytes


class _Standing(msgspec.Struct, tag=True):
    ue_id: str
    position_m: Point


_DECODER = msgspec.msgpack.Decoder(_Sending | _Standing)


class LiveAir:
    """A process's part in a live simulation. What it sends or places ends with it, or at `close`.

    Sites that differ in more than their keys' folder, floor plan and broker have separate airs.
    """

    def __init__(self, site: Site, power_up: int = 0) -> None:
        self._site, self._power_up = site, power_up
        self._world = World(site, power_up)
        # These two are paths, which differ between copies of one site file.
        area, network = (
            replace(site.area, image=None),
            replace(site.network, keys=None, insecure=True),
        )
        bare = replace(site, area=area, network=network, mqtt=None)
        self._prefix = _digest(msgspec.msgpack.encode((AIR_VERSION, bare)))
        self._posted: dict[str, notices.Notice] = {}
        self._sending: dict[Path, str] = {}
        self._standing: dict[Path, str] = {}
        notices.sweep()

    def transmit(self, tx_id: str, samples: ComplexArray) -> None:
        self._site.transmitter(tx_id)
        cycle = Cycle.of(samples)
        spans, kept = cycle.spans.tobytes(), cycle.samples.tobytes()
        self._post(f"sending {tx_id}", _Sending(tx_id, self._power_up, cycle.length, spans, kept))

    def place(self, ue_id: str, position_m: Point | None) -> None:
        """Make a UE stand at (x, y, z) for every process, or with None go back to its walk."""
        self._site.ue(ue_id)
        standing = (
            None if position_m is None else _Standing(ue_id, checked_point(ue_id, position_m))
        )
        self._post(f"standing {ue_id}", standing)

    def position_m(self, tx_id: str, time_ns: int) -> Point:
        """Where a UE or beacon truly is. A UE that stands now is taken to have stood then."""
        self._listen()
        return self._world.position_m(tx_id, time_ns)

    def capture(self, ap_id: str, samples: int, at_ns: int) -> Snapshot:
        self._listen()
        return self._world.capture(ap_id, samples, at_ns)

    @property
    def intact(self) -> bool:
        """Whether the others can still find all that this process has posted."""
        return all(notice.posted for notice in self._posted.values())

    def close(self) -> None:
        while self._posted:
            self._posted.popitem()[1].withdraw()
        notices.sweep()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _post(self, subject: str, message: _Sending | _Standing | None) -> None:
        """Replace what was last said on a subject. The new is up before the old goes."""
        old = self._posted.get(subject)
        if message is None:
            self._posted.pop(subject, None)
        else:
            topic = f"{self._prefix}-{_digest(subject.encode())}"
            self._posted[subject] = notices.Notice(topic, msgspec.msgpack.encode(message))
        if old is not None:
            old.withdraw()

    def _listen(self) -> None:
        """Bring this process's world up to date with the notices."""
        paths = set(notices.current(self._prefix).values())
        for path in self._sending.keys() - paths:
            self._world.silence(self._sending.pop(path))
        for path in self._standing.keys() - paths:
            self._world.place(self._standing.pop(path), None)
        for path in paths - self._sending.keys() - self._standing.keys():
            try:
                self._apply(path, _DECODER.decode(path.read_bytes()))
            except FileNotFoundError:
                continue  # withdrawn just now

    def _apply(self, path: Path, message: _Sending | _Standing) -> None:
        if isinstance(message, _Standing):
            self._world.place(message.ue_id, message.position_m)
            self._standing[path] = message.ue_id
            return
        spans = np.frombuffer(message.spans, np.int64).reshape(-1, 2)
        cycle = Cycle(message.length, spans, np.frombuffer(message.samples, np.complex64))
        self._world.power_cycle(message.tx_id, message.power_up)
        self._world.transmit(message.tx_id, cycle)
        self._sending[path] = message.tx_id


def _digest(content: bytes) -> str:
    return hashlib.shake_128(content).hexdigest(12)
