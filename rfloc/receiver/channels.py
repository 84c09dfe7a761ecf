"""What the receiver hands on: a `Channel` for each transmitter in a snapshot."""

import math
from typing import NamedTuple

from rfloc.base.units import ComplexArray
from rfloc.receiver.alignment import antennas_disagree
from rfloc.receiver.confirmation import CERTAIN_SHARE
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.interference import InterferenceWatch
from rfloc.receiver.levels import Levels
from rfloc.receiver.mirror import MirrorWatch
from rfloc.receiver.search import BurstSearch
from rfloc.records.channel import Channel
from rfloc.records.report import Trouble
from rfloc.records.status import MIRRORED
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import tone_frequencies_hz

# A tone with this much more noise than the signal and the cleanest tone's noise together is set
# to zero. Its variance stays, and a user who ignores that is spared the interference.
DROWNED = 4.0

SLIPPED = Trouble(
    "its channels disagree on when the pilot arrived, so the snapshot is left out",
    "restart it; if that recurs, its driver or radio loses alignment between channels",
)
_AVOID_INTERFERENCE = (
    "move signal.carrier_hz or the nearby Wi-Fi to another channel, or raise the transmitters' gain"
)


class Reception(NamedTuple):
    """What the receiver made of one snapshot.

    Attributes:
        channels: By transmitter. Empty if the snapshot cannot be trusted.
        trouble: What cost a channel, if that is known.
        jammed: Whether interference may have hidden a transmitter.
    """

    channels: dict[str, Channel]
    trouble: Trouble | None = None
    jammed: bool = False


class ChannelReceiver:
    """For one AP's snapshots, in time order. A `thorough` one saves no time in its search,
    and a `following` one expects each burst where the last snapshot and the counter put it."""

    def __init__(self, site: Site, ap: Ap, thorough: bool = False, following: bool = False) -> None:
        self._ap, self._thorough = ap, thorough
        self._numerology = numerology = Numerology(site.signal)
        self._search = BurstSearch(site, thorough, following)
        self._interference = InterferenceWatch(self._search.periods, numerology)
        self._mirror = MirrorWatch(self._search, numerology)
        self._frequency_hz = site.signal.carrier_hz + tone_frequencies_hz(numerology)
        self._frequency_hz.flags.writeable = False  # every channel shares it
        self._band_share = site.signal.subcarriers / site.signal.fft_size
        self._middle = float(numerology.symbol_starts.mean() + numerology.symbol / 2)

    @property
    def unsought(self) -> tuple[str, ...]:
        """The transmitters that no snapshot has been searched for yet."""
        return self._search.unsought

    def receive(
        self, iq: ComplexArray, levels: Levels, counter: int | None, time_ns: int = 0
    ) -> Reception:
        """Each response is scaled so that its mean power is that of its burst's samples."""
        heard, trouble = self._search.hear(iq, levels, counter), None
        if mirrored := self._mirror.mirrored(iq, levels, heard):
            heard = {tx: each for tx, each in heard.items() if tx not in mirrored}
            if not any(each.signal_share > CERTAIN_SHARE for each in heard.values()):
                return Reception({}, MIRRORED)
            trouble = Trouble(
                f'the spectrum of "{mirrored[0]}" is mirrored, as when I and Q are swapped',
                "swap I and Q back in the program or radio that sends it",
            )
        clearest = sorted(heard.values(), key=lambda each: -each.snr)
        checked = clearest if self._thorough else clearest[:1]
        if any(antennas_disagree(each, self._numerology) for each in checked):
            return Reception({}, SLIPPED)
        jammed, lost = self._interference.judge(iq, levels, heard, time_ns)
        if not trouble and (lost or (jammed and not heard)):
            hidden = f'"{lost[0]}"' if heard else "every transmitter"
            trouble = Trouble(f"interference, such as Wi-Fi, hides {hidden}", _AVOID_INTERFERENCE)
        channels = {tx: self._channel(tx, each) for tx, each in heard.items()}
        return Reception(channels, trouble, jammed)

    def _channel(self, tx: str, estimate: ChannelEstimate) -> Channel:
        share, noise = self._band_share, estimate.noise
        response = estimate.tones * math.sqrt(share)
        if max(noise.tolist()) > DROWNED * estimate.power:
            response[:, noise > DROWNED * (estimate.power + noise.min())] = 0
        # The response is that of the burst's middle, by when the clocks have slipped a little.
        origin = estimate.start + self._middle * estimate.rate_error
        return Channel(
            tx,
            self._ap.id,
            response,
            self._frequency_hz,
            share * noise,
            origin / self._numerology.signal.sample_rate_hz,
            frame=estimate.frame,
            rate_error=estimate.rate_error,
            rate_sigma=estimate.rate_sigma,
            snr_db=estimate.snr_db,
            level_db=10 * math.log10(share * estimate.power),
        )
