"""A program that runs one part of the chain on a made-up site, so that its kernels compile."""

import gc
import os
import sys
import threading

import numpy as np

from rfloc.base.kernels import KNOWN_NUMBA
from rfloc.pipeline import compiling
from rfloc.site.schema import Ap, Area, Beacon, Clock, Signal, Site, Ue

# The kernels are the same for every site, and so small a one is quick to interpret.
SITE = Site(
    area=Area((0.0, 9.0), (0.0, 9.0)),
    signal=Signal(sample_rate_hz=15.36e6, subcarriers=100),
    clock=Clock("shared"),
    aps=(Ap(id="ap", position_m=(0.0, 0.0, 3.0), antennas=2),),
    ues=(Ue(id="ue0"),),
    beacons=(Beacon(id="beacon0", position_m=(5.0, 5.0, 3.0)),),
)


def receiver() -> None:
    from rfloc.receiver.channels import ChannelReceiver
    from rfloc.receiver.levels import measure_levels
    from rfloc.waveform.burst import transmit_cycle

    iq = np.tile(transmit_cycle(SITE, "ue0")[: 8 * SITE.signal.fft_size], (2, 1))
    ChannelReceiver(SITE, SITE.aps[0]).receive(iq, measure_levels(iq, SITE.signal.fft_size), 0)


def ranging() -> None:
    """It needs the receiver's channels, and interprets those kernels rather than wait for them."""
    from rfloc.pipeline.ap import ApPipeline

    for name, module in list(sys.modules.items()):
        if name.startswith("rfloc.receiver."):
            plain = {key: getattr(each, "py_func", each) for key, each in vars(module).items()}
            vars(module).update(plain)
    ApPipeline(SITE, "ap")


def positioning() -> None:
    from rfloc.pipeline.cpu import CpuPipeline

    CpuPipeline(SITE)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    gc.disable()  # which would take a tenth of the compiler's time
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if KNOWN_NUMBA:
        from rfloc.base.linking import hurry

        hurry()
    compiling.ready.update(compiling.PARTS)
    {part.__name__: part for part in (receiver, ranging, positioning)}[sys.argv[1]]()
    os._exit(0)  # freeing the compiler's objects takes most of a second
