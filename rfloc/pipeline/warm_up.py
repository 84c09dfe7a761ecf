"""A program that runs one part of the chain on a made-up site, so that its kernels compile."""

import gc
import os
import sys
import threading

import numpy as np

from rfloc.site.schema import Ap, Area, Beacon, Clock, Signal, Site, Ue

# The kernels are the same for every site.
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
    from rfloc.receiver.levels import Levels
    from rfloc.waveform.burst import transmit_cycle

    iq = np.tile(transmit_cycle(SITE, "ue0")[: 8 * SITE.signal.fft_size], (2, 1))
    ChannelReceiver(SITE, SITE.aps[0]).receive(iq, Levels(iq, SITE.signal.fft_size), 0)


def ranging() -> None:
    from rfloc.array.aperture import channel_aperture
    from rfloc.array.beamforming import best_fits
    from rfloc.array.energies import antenna_levels
    from rfloc.ranging.direct_path import DirectPath
    from rfloc.ranging.ranger import Ranger
    from rfloc.records.channel import Channel

    response, tones_hz = np.ones((2, 16), np.complex64), 1e6 * np.arange(16.0)
    channel = Channel("ue0", "ap", response, tones_hz, np.ones(16), antennas_m=0.02 * np.eye(2, 3))
    Ranger(DirectPath(SITE.model), SITE.model, phased=True).report(channel)
    best_fits(response, response, channel_aperture(channel))
    antenna_levels(channel)


def inference() -> None:
    from rfloc.inference.fastest import fastest_step, phase_steps

    fastest_step()
    phase_steps()


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    gc.disable()  # which would take a tenth of the compiler's time
    threading.Thread(target=_end_with_parent, daemon=True).start()
    {part.__name__: part for part in (receiver, ranging, inference)}[sys.argv[1]]()
    os._exit(0)  # freeing the compiler's objects takes most of a second
