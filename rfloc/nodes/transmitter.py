"""The UE and beacon nodes: send the pilot in a loop, and for a UE receive its own fixes."""

import logging
from collections.abc import Callable

from rfloc.base.text import counted
from rfloc.nodes import pulse
from rfloc.nodes.client import Client
from rfloc.nodes.reopening import CHECK_S, keep_open
from rfloc.nodes.stop import POLL_S, Stop, alongside
from rfloc.nodes.uplink import Uplink
from rfloc.radio.protocol import Radio, lesser_trouble
from rfloc.records.fix import Fix
from rfloc.site.schema import Site
from rfloc.waveform.burst import transmit_cycle

log = logging.getLogger(__name__)


def run_beacon(site: Site, id: str, stop: Stop) -> None:
    _transmit(site, site.beacon(id).id, stop)


def run_ue(site: Site, id: str, on_fix: Callable[[Fix], None], stop: Stop) -> None:
    """`on_fix` runs in a thread of its own, so that a stalled reader cannot keep the radio on."""

    def receive() -> None:
        while not stop.requested:
            for message in client.receive(POLL_S):
                if isinstance(message, Fix):
                    on_fix(message)

    with Client(site, ue=id) as client, alongside(receive, stop):
        _transmit(site, id, stop)
    if client.drops:
        log.info("fixes missed: %s", counted(client.drops))


def _transmit(site: Site, id: str, stop: Stop) -> None:
    cycle = transmit_cycle(site, id)

    def send(radio: Radio) -> None:
        if not stop.requested:
            radio.transmit(cycle)
        while not stop.wait(CHECK_S):
            pulse.beat("main thread")
            radio.check()
            uplink.set_trouble("radio", lesser_trouble(radio))
            uplink.check()

    with Uplink(site, id) as uplink:
        keep_open(site, id, send, uplink, stop)
