"""Keep a node's radio open: reopen it with back-off, and tell the CPU while it is gone."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rfloc.nodes import pulse
from rfloc.nodes.claim import claim
from rfloc.nodes.stop import Stop
from rfloc.nodes.uplink import Uplink, trouble_of
from rfloc.radio.open import open_radio
from rfloc.radio.protocol import UNMUTED, Radio, RadioError, hardware, lesser_trouble
from rfloc.site.schema import Site

CHECK_S = 1.0  # how often a node calls `Radio.check`
FIRST_PAUSE_S = 0.25
LONGEST_PAUSE_S = 8.0  # a Pluto takes about twice this to boot
SETTLED_S = 30.0  # a fault after so long is a new one, and gets the first pause again

log = logging.getLogger(__name__)


def keep_open(
    site: Site, node: str, use: Callable[[Radio], None], uplink: Uplink, stop: Stop
) -> None:
    """Call `use` with the open radio, and after each RadioError again, until the stop.

    A second process of one node gets an RflocError before it touches the radio.
    """
    uplink.wait_for_admission(stop)
    with claim(site, node):
        _keep_open(site, node, use, uplink, stop)


def _keep_open(
    site: Site, node: str, use: Callable[[Radio], None], uplink: Uplink, stop: Stop
) -> None:
    pause_s = FIRST_PAUSE_S
    while not stop.requested:
        uplink.check()
        tried_s = time.monotonic()
        try:
            with _opened(site, node, uplink) as radio:
                log.info("radio open: %s", hardware(radio) or site.node(node).radio.driver)
                uplink.hardware = hardware(radio)
                uplink.set_trouble("radio", None)
                use(radio)
        except RadioError as error:
            if time.monotonic() - tried_s > SETTLED_S:
                pause_s = FIRST_PAUSE_S
            uplink.set_trouble("radio", trouble_of(error))
            log.warning("%s (trying again in %g s)", error, pause_s)
            stop.wait(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)


@contextmanager
def _opened(site: Site, node: str, uplink: Uplink) -> Iterator[Radio]:
    pulse.beat("main thread", slow=True)
    radio = open_radio(site, node)
    try:
        uplink.may_be_sending = False  # opening a radio mutes it
        yield radio
    finally:
        pulse.beat("main thread", slow=True)
        radio.close()
        uplink.may_be_sending = lesser_trouble(radio) == UNMUTED
