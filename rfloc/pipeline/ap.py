"""An AP node's work: a snapshot in, reports out."""

import math
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from rfloc.array.aperture import ap_aperture
from rfloc.array.beamforming import delay_profile_db
from rfloc.base.errors import RflocError
from rfloc.base.units import NS_PER_S, ComplexArray
from rfloc.calibration.parameters import ApCalibration
from rfloc.files.calibration import Calibration, check_fits
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.dead_antennas import DeadAntennas
from rfloc.pipeline.epochs import Grid
from rfloc.pipeline.methods import MethodChoice, method_named
from rfloc.pipeline.reporter import Reporter
from rfloc.pipeline.thesis import ThesisRanger
from rfloc.receiver.channels import ChannelReceiver, Reception
from rfloc.receiver.levels import Levels
from rfloc.records.channel import Channel
from rfloc.records.raw import Received
from rfloc.records.report import PROFILE_LEAD, PROFILE_STEPS, Report, ReportBatch, Trouble
from rfloc.records.snapshot import Snapshot
from rfloc.records.status import NO_STORED_BEACON, NOT_NUMBERS, STALE
from rfloc.site.arrays import arrays_of, is_stripe
from rfloc.site.schema import Ap, Signal, Site
from rfloc.waveform.burst import transmit_burst
from rfloc.waveform.numerology import Numerology

CLIPPED_VALUES = 4  # in one snapshot; a lone spike does no harm
NEAR_RAILS_DBFS = -18.0  # a burst's mean level, under which its peaks stay clear of full scale
OLD_CALIBRATION_S = 24 * 3600.0  # phases drift by up to 180 degrees a day
LEVELS_NS = NS_PER_S // 10  # in which a receiver's DC and noise floor hardly change
PROFILE_NS = NS_PER_S // 5  # which is as often as anyone can read it

_CLIPPING = Trouble("its receiver is clipping", "lower its radio's rx_gain_db, or a tx_gain_db")


class ApPipeline:
    """Keeps carrier offsets and the beacon hold, so give it one AP's snapshots in time order.

    Args:
        track: Whether a UE moves little from one snapshot to the next. If so, and epochs are fast
            and counted in samples, each snapshot starts from what the last one showed.

    Attributes:
        channels: The UEs' corrected channels in the last snapshot.
        received: That snapshot's stamps, and every transmitter's channel before any correction.
    """

    _profile: tuple[int, ...]
    _profiled_ns: int
    _levels: Levels | None
    _levels_turn: tuple[int, int]

    def __init__(
        self,
        site: Site,
        ap_id: str,
        calibration: Calibration | None = None,
        method: MethodChoice = "default",
        track: bool = True,
    ) -> None:
        self._site, self._ap = site, site.ap(ap_id)
        self._following = track and Grid(site).fast and site.clock.mode != "free"
        self._numerology = Numerology(site.signal)
        self._aperture = ap_aperture(site, arrays_of(site, self._ap)[0].ap)  # for its tones
        self._estimator = method_named(method, site).estimator
        self._thesis = None if self._estimator else ThesisRanger(site, self._ap)
        self._calibrations, self._stale_s = dict[str, ApCalibration](), math.inf
        if self._thesis and is_stripe(site, self._ap):
            raise RflocError(
                f'method "{method}" knows no stripes, and ap "{ap_id}" is one; use the method '
                '"default"'
            )
        if calibration:
            if self._thesis:
                raise RflocError(f'method "{method}" knows no calibration; leave that out')
            if calibration.only_places:
                raise RflocError(
                    "the calibration was made from a channel file, and knows nothing of the "
                    "radios; give it to `rfloc solve`, or calibrate from a recording"
                )
            calibration = calibration.following(site)
            check_fits(calibration, site, [self._ap])
            self._calibrations = calibration.by_array(site, self._ap)
            if not site.beacons:
                self._stale_s = calibration.made_s + OLD_CALIBRATION_S
        compile_kernels("receiver", "ranging")
        self._start(thorough=True)
        self._warm_up()
        self._start(thorough=False)
        self.channels: list[Channel] = []

    def process(self, snapshot: Snapshot | Received) -> ReportBatch:
        """Take a snapshot, or the channels that were measured in it and recorded."""
        if isinstance(snapshot, Snapshot):
            snapshot = self._receive(snapshot)
        elif self._thesis:
            raise RflocError(
                "it holds channels alone, and this method needs samples; choose another method"
            )
        self.received, self.channels = snapshot, []
        stamps, channels = snapshot
        if not self._reporter:
            return stamps
        batch, trouble = self._reporter.batch(snapshot), self._dead.trouble(channels.values())
        trouble = stamps.trouble or trouble
        self.channels = self._reporter.channels
        if not trouble and self._site.beacons and not self._reporter.usable_beacons:
            trouble = NO_STORED_BEACON
        if not trouble and stamps.time_ns / NS_PER_S > self._stale_s:
            trouble = STALE
        profile_db = self._profile_db(channels, stamps.time_ns)
        return replace(batch, profile_db=profile_db, trouble=trouble)

    def _receive(self, snapshot: Snapshot) -> Received:
        """The monograph's methods make no channels, and put their reports among the stamps."""
        iq = checked_samples(self._site, self._ap, snapshot)
        levels, reception = self._levels_of(iq, snapshot), Reception({})
        reports: tuple[Report, ...] = ()
        unsought: tuple[str, ...] = ()
        if self._thesis and math.isfinite(levels.loudest):
            reports = self._thesis.reports(iq, snapshot.counter or 0)
        elif math.isfinite(levels.loudest):
            reception = self._receiver.receive(iq, levels, snapshot.counter, snapshot.time_ns)
            unsought = self._receiver.unsought
        loudest = levels.loudest
        if not math.isfinite(loudest):  # which the receiver may only now have found
            loudest, reception, self._levels = 0.0, Reception({}, NOT_NUMBERS), None
        stamps = ReportBatch(
            self._ap.id,
            snapshot.time_ns,
            reports,
            snapshot.counter,
            snapshot.opened_ns,
            level_dbfs=10 * math.log10(max(loudest, 1e-20)),
            trouble=reception.trouble or _clipping(levels, reception),
            jammed=reception.jammed,
            unsought=unsought,
        )
        return Received(stamps, reception.channels)

    def _levels_of(self, iq: ComplexArray, snapshot: Snapshot) -> Levels:
        """They change slowly, so fast epochs start from the last one's."""
        turn = snapshot.opened_ns, snapshot.time_ns // LEVELS_NS
        recent = self._levels if self._following and turn == self._levels_turn else None
        self._levels, self._levels_turn = Levels(iq, self._numerology.symbol, recent), turn
        return self._levels

    def _profile_db(self, channels: dict[str, Channel], time_ns: int) -> tuple[int, ...]:
        """Only the page shows it, so fast epochs repeat it."""
        if not channels:
            return ()
        if self._following and 0 < time_ns - self._profiled_ns < PROFILE_NS:
            return self._profile
        best = max(channels.values(), key=lambda channel: channel.snr_db)
        profile_db = delay_profile_db(best.response, self._aperture, PROFILE_LEAD, PROFILE_STEPS)
        self._profile, self._profiled_ns = tuple(profile_db.tolist()), time_ns
        return self._profile

    def _start(self, thorough: bool) -> None:
        self._receiver = ChannelReceiver(self._site, self._ap, thorough, self._following)
        self._profile, self._profiled_ns = (), -PROFILE_NS
        self._levels, self._levels_turn = None, (0, 0)
        self._dead = DeadAntennas(self._site, self._ap)
        self._reporter = self._estimator and Reporter(
            self._site, self._ap, self._calibrations, self._estimator, self._following
        )

    def _warm_up(self) -> None:
        """Run every kernel and fill every cache, on a clean burst of a UE and of a beacon."""
        beacons = self._reporter.usable_beacons if self._reporter else []
        heard = [tx.id for tx in (*beacons[:1], *self._site.ues[:1])]
        gap = np.zeros(2 * self._numerology.symbol, np.complex64)
        parts = [part for tx in heard for part in (gap, transmit_burst(tx, 0, self._numerology))]
        samples = np.concatenate([*parts, gap, gap])
        self.process(Snapshot(np.tile(samples, (self._ap.antennas, 1)), 0, 0))


def _clipping(levels: Levels, reception: Reception) -> Trouble | None:
    """Wi-Fi that clips while our bursts are faint is only interference, and less gain no remedy."""
    if levels.clipped < CLIPPED_VALUES:
        return None
    loudest_dbfs = max((each.level_db for each in reception.channels.values()), default=0.0)
    return _CLIPPING if loudest_dbfs > NEAR_RAILS_DBFS else None


def checked_samples(site: Site, ap: Ap, snapshot: Snapshot) -> ComplexArray:
    """A snapshot's samples as the kernels take them, if the AP can use it."""
    shape, burst = snapshot.iq.shape, _burst_samples(site.signal)
    if len(shape) != 2 or shape[0] != ap.antennas or shape[1] < burst:
        raise RflocError(
            f'ap "{ap.id}": a snapshot has the shape {shape}; it needs {ap.antennas} antennas by '
            f"at least {burst} samples"
        )
    if snapshot.counter is None and site.clock.mode != "free":
        raise RflocError(
            f'ap "{ap.id}": clock.mode "{site.clock.mode}" needs each snapshot\'s sample counter '
            '(core:global_index in a recording); record it, or use the mode "free"'
        )
    iq = np.ascontiguousarray(snapshot.iq, np.complex64)
    return iq if iq.flags.writeable else iq.copy()  # read-only ones would compile anew


@lru_cache(maxsize=8)
def _burst_samples(signal: Signal) -> int:
    return Numerology(signal).burst
