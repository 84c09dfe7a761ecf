"""A site whose nodes have emulated radios, joined by the simulated air."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
from msgspec.structs import replace

from bench.cluster import PATIENCE_S, free_network, wait_until
from hil.emulators import pluto, usrp
from hil.emulators.air import Air
from rfloc.radio.open import open_radio
from rfloc.radio.protocol import CaptureLostError
from rfloc.site.simulation import Simulation
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples
from tests.radio.common import with_radio
from tests.sites import corridor

UE_M = (13.0, 4.0, 1.5)
AHEAD_NS = 50_000_000
PERIOD_NS = 10_000_000
TWO_LINKS = ",addr=127.0.0.1,second_addr=127.0.0.2"  # the emulator only counts them


def room(profile="pluto", simulation=None, **keys):
    """Four APs round 10 x 10 m of the corridor, with no echoes, so that errors are the radios'."""
    simulation = Simulation(channel="free-space", **simulation or {})
    site = corridor(profile, network=free_network(deadline_s=3.0), simulation=simulation, **keys)
    return replace(site, aps=tuple(site.aps[index] for index in (1, 2, 5, 6)))


class Rig(ExitStack):
    """Leaving it closes the radios that it opened, and then the emulators.

    Attributes:
        site: With each emulator's address filled in.
        emulators: By node. A model may come with further arguments, as a tuple.
    """

    def __init__(self, site, models):
        super().__init__()
        self.air, self.emulators = Air(site), {}
        self.air.world.place("ue0", UE_M)
        for node_id, model in models.items():
            driver = self.driver_of(model)
            kind = pluto.Pluto if driver == "pluto" else usrp.Usrp
            emulator = self.enter_context(closing(kind(self.air, node_id, *_parts(model))))
            self.emulators[node_id] = emulator
            site = with_radio(site, node_id, driver=driver, address=emulator.address)
        self.site = site

    @staticmethod
    def driver_of(model):
        return "pluto" if _parts(model)[0] in pluto.MODELS else "usrp"

    def __getitem__(self, node_id):
        return self.emulators[node_id]

    def set(self, node_id, **settings):
        self.site = with_radio(self.site, node_id, **settings)

    def open(self, node_id):
        return self.enter_context(closing(open_radio(self.site, node_id)))

    def open_all(self):
        """At once, since each USRP waits for PPS edges."""
        with ThreadPoolExecutor(len(self.emulators)) as pool:
            return list(pool.map(self.open, self.emulators))

    def transmit(self, node_id, radio=None):
        radio, cycle = radio or self.open(node_id), transmit_cycle(self.site, node_id)
        radio.transmit(cycle)
        wait_until_sent(self[node_id], cycle)
        return radio

    def pretend(self, tx_id):
        """Put a transmitter on the air that has no radio, at full power."""
        self.air.world.transmit(tx_id, transmit_cycle(self.site, tx_id))

    def capture(self, radio):
        return capture(radio, snapshot_samples(self.site))


def capture(radio, samples):
    """Asks again if a busy machine made the command late."""
    while True:
        try:
            return radio.capture(samples, time.time_ns() + AHEAD_NS)
        except CaptureLostError as error:
            if "late" not in str(error):
                raise


def series(radio, samples, count):
    """So many at 100 Hz. It goes on if a busy machine made a command late."""
    taken = []
    while len(taken) < count:
        try:
            taken.append(radio.capture_next(samples, PERIOD_NS))
        except CaptureLostError as error:
            if "late" not in str(error):
                raise
    return taken


def wait_until_sent(emulator, cycle):
    """Until every burst has gone out once."""

    def sent():
        emission = emulator.emission()
        return emission and np.count_nonzero(emission.cycle) > 0.999 * np.count_nonzero(cycle)

    wait_until(sent, "a whole cycle")


def rfloc(*arguments):
    command = [sys.executable, "-m", "rfloc", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)


def _parts(model):
    return model if isinstance(model, tuple) else (model,)
