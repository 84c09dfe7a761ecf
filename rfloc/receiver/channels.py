"""What the receiver hands on: a `Channel` for each transmitter in a snapshot."""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.receiver.alignment import channels_disagree
from rfloc.receiver.levels import Levels
from rfloc.receiver.search import Receiver
from rfloc.receiver.sounding import Sounding
from rfloc.records.channel import Channel
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import GROUP, condense, tone_frequencies_hz


class Reception(NamedTuple):
    """Channels by transmitter, and whether the antennas' samples slipped against each other."""

    channels: dict[str, Channel]
    slipped: bool


class ChannelReceiver:
    """For one AP's snapshots, in time order. A `thorough` one saves no time in its search."""

    def __init__(self, site: Site, ap: Ap, thorough: bool = False) -> None:
        self._ap, self._thorough, self._numerology = ap, thorough, Numerology(site.signal)
        self._search = Receiver(site, len(site.transmitters)) if thorough else Receiver(site)
        self._frequency_hz = site.signal.carrier_hz + tone_frequencies_hz(self._numerology)
        self._frequency_hz.flags.writeable = False  # every channel shares it
        self._band_share = site.signal.subcarriers / site.signal.fft_size

    def receive(self, iq: ComplexArray, levels: Levels, counter: int | None) -> Reception:
        """Each response is scaled so that its mean power is that of its burst's samples."""
        heard = self._search.hear(iq, levels, counter)
        clearest = sorted(heard.values(), key=lambda each: -each.snr_db)
        checked = clearest if self._thorough else clearest[:1]
        return Reception(
            {tx: self._channel(tx, each) for tx, each in heard.items()},
            any(channels_disagree(each, self._numerology) for each in checked),
        )

    def _channel(self, tx: str, sounding: Sounding) -> Channel:
        share = self._band_share
        return Channel(
            tx,
            self._ap.id,
            condense(sounding.response, self._numerology) * np.float32(math.sqrt(share)),
            self._frequency_hz,
            np.full(self._frequency_hz.size, share * sounding.noise / GROUP),
            sounding.origin_s,
            frame=sounding.frame,
            rate_error=sounding.rate_error,
            rate_sigma=sounding.rate_sigma,
            snr_db=sounding.snr_db,
            level_db=10 * math.log10(share * sounding.power),
        )
