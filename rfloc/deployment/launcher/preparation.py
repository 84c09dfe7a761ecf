"""What the supervisor does once for all of a host's nodes: check, import and compile."""

import logging
import time
from importlib import import_module

from numba.core import event

from rfloc.base.errors import RflocError
from rfloc.nodes import pulse
from rfloc.nodes.hub import check_addresses
from rfloc.nodes.keys import CPU, Keys, key_name, page_token
from rfloc.nodes.mqtt.bridge import check_mqtt
from rfloc.nodes.stop import Stop
from rfloc.nodes.uplink import Uplink
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.methods import method_named
from rfloc.radio.libiio import load_iio
from rfloc.radio.limits import check_site
from rfloc.radio.open import stop_hardware
from rfloc.radio.protocol import UNMUTED
from rfloc.radio.soapy import load_soapy
from rfloc.radio.tuning import tuning_of
from rfloc.simulation.world import World
from rfloc.site.hosts import Host
from rfloc.site.schema import Ap, Site
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples

# What the nodes' commands import only once they run.
NODE_MODULES = (
    "dashboard.server",
    "files.log",
    "files.tables.positions",
    "nodes.ap",
    "nodes.cpu",
    "nodes.transmitter",
    "radio.simulated",
)

log = logging.getLogger(__name__)


def check_host(site: Site, host: Host, method: str) -> None:
    """Raise what the nodes would, before any of them opens a radio."""
    method_named(method, site)
    snapshot_samples(site)
    if host.has_cpu:
        check_addresses(site.network)
        check_mqtt(site.mqtt)
    if site.network.keys:
        keys = Keys(site.network.keys)
        for node in host.nodes:
            keys.public(CPU)
            keys.pair(key_name(node.id))
        if host.has_cpu:
            keys.pair(CPU)
            page_token(site)
    drivers = {node.radio.driver for node in host.nodes if node.radio.is_hardware}
    if drivers:
        check_site(site)
    for driver in sorted(drivers):
        (load_iio if driver == "pluto" else load_soapy)()


def warm_up(site: Site, host: Host, method: str) -> None:
    """Run each kernel that this host's nodes need, so that a fork of this process has them."""
    for name in NODE_MODULES:
        import_module(f"rfloc.{name}")
    aps = [node for node in host.nodes if isinstance(node, Ap)]
    if host.has_cpu and aps:
        compile_kernels()  # all at once, where the pipelines would take turns
    if host.has_cpu:
        CpuPipeline(site, method)
    for ap in {ap.antennas: ap for ap in aps}.values():
        ApPipeline(site, ap.id, method=method)
    for ap in [ap for ap in aps if ap.radio.driver == "simulated"][:1]:
        world = World(site)
        for tx in site.transmitters[:1]:
            world.transmit(tx.id, transmit_cycle(site, tx.id))
        world.capture(ap.id, snapshot_samples(site), time.time_ns())


def excuse_compiling() -> None:
    """A node that meets a kernel which `warm_up` has missed compiles it, and does not hang."""
    event.register("numba:compiler_lock", _Compiling())


class _Compiling(event.Listener):  # type: ignore[misc]
    _depth = 0

    def on_start(self, _: object) -> None:
        self._depth += 1
        pulse.beat("compiler", slow=True)

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth:
            pulse.rest("compiler")


def mute(site: Site, id: str) -> None:
    """Silence the radio of a node that was killed, or else tell the CPU node in its name."""
    try:
        stop_hardware(tuning_of(site, id))
    except RflocError:
        log.warning("%s: %s; %s", id, UNMUTED.cause, UNMUTED.remedy)
        with Uplink(site, id) as uplink:
            uplink.may_be_sending = True
            uplink.wait_for_admission(Stop())
        raise
    log.info("muted the radio of %s", id)
