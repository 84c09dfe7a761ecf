"""Stand in for the person and the transmitters, when the survey is of simulated radios."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from rfloc.radio.simulated import SimulatedRadio
from rfloc.simulation.live import LiveAir
from rfloc.site.schema import Site, Ue
from rfloc.site.section import Point
from rfloc.waveform.burst import transmit_cycle


@contextmanager
def rehearsal(site: Site, ue: Ue, switch_on: bool = True) -> Iterator[Callable[[Point], None]]:
    """Switch on the simulated UE and beacons, and give a function that carries the UE."""
    with ExitStack() as stack:
        for tx in (ue, *site.beacons) if switch_on else ():
            radio = stack.enter_context(closing(SimulatedRadio(site, tx.id)))
            radio.transmit(transmit_cycle(site, tx.id))
        yield partial(stack.enter_context(LiveAir(site)).place, ue.id)
