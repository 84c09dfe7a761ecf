"""APs with no radio and no signal: batches worked out from geometry, sent over real sockets."""

import math
import time

import zmq

from rfloc.base.units import LIGHT_M_PER_S, NS_PER_S
from rfloc.nodes import wire
from rfloc.nodes.keys import key_name
from rfloc.nodes.sockets import connect
from rfloc.pipeline.epochs import Grid
from rfloc.records.report import Path, Report, ReportBatch
from rfloc.waveform.numerology import FRAMES
from rfloc.waveform.schedule import schedule_of

RANGE_SIGMA_M = 0.1
COSINE_SIGMA = 0.02
QUEUE = 1000


class Geometry:
    """What faultless APs on a shared clock would report of UEs that stand at `places_m`."""

    def __init__(self, site, places_m):
        self._rate_hz = round(site.signal.sample_rate_hz)
        self._schedules = {tx.id: schedule_of(site, tx) for tx in site.transmitters}
        self._links = {
            ap.id: [(ue, *_link(ap, place_m)) for ue, place_m in places_m.items()]
            for ap in site.aps
        }

    def bursts(self, time_ns):
        """The APs' sample counter, and by transmitter the next frame and the seconds until it."""
        counter = -(-time_ns * self._rate_hz // NS_PER_S)
        bursts = {}
        for ue, schedule in self._schedules.items():
            number = -(-(counter - schedule.offset) // schedule.period)
            bursts[ue] = number % FRAMES, (schedule.start(number) - counter) / self._rate_hz
        return counter, bursts

    def epoch(self, time_ns):
        counter, bursts = self.bursts(time_ns)
        sigma_s = RANGE_SIGMA_M / LIGHT_M_PER_S
        batches = []
        for ap, links in self._links.items():
            reports = []
            for ue, flight_s, cosine, snr_db in links:
                frame, start_s = bursts[ue]
                path = Path(start_s + flight_s, sigma_s, cosine, COSINE_SIGMA)
                reports.append(Report(ue, frame, (path,), snr_db))
            batches.append(ReportBatch(ap, time_ns, tuple(reports), counter, level_dbfs=-30.0))
        return batches


def _link(ap, place_m):
    range_m = math.dist(place_m, ap.position_m)
    along_m = sum((a - b) * c for a, b, c in zip(place_m, ap.position_m, ap.axis(), strict=True))
    cosine = along_m / range_m if ap.antennas > 1 else None
    return range_m / LIGHT_M_PER_S, cosine, 50 - 20 * math.log10(range_m)


class Feeder:
    """A connection to the CPU for each AP. `ahead_ns` sets all their host clocks."""

    def __init__(self, site, ahead_ns=0):
        self.ahead_ns = ahead_ns
        self.period_ns = Grid(site).period_ns
        self._context = zmq.Context()
        self._sequences = {ap.id: 0 for ap in site.aps}
        self._sockets = {
            ap.id: connect(self._context, zmq.PUSH, site.network, "reports", key_name(ap.id), QUEUE)
            for ap in site.aps
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._context.destroy(linger=0)

    def now_ns(self):
        return time.time_ns() + self.ahead_ns

    def next_epoch_ns(self):
        return (self.now_ns() // self.period_ns + 1) * self.period_ns

    def sleep_until(self, time_ns):
        time.sleep(max(time_ns - self.now_ns(), 0) / NS_PER_S)

    def send(self, ap, content, ahead_ns=0):
        """Send a batch or a heartbeat, from a host that is `ahead_ns` ahead of the others."""
        sent_ns = self.now_ns() + ahead_ns
        self.send_bytes(ap, wire.to_cpu(content, ap, self._sequences[ap], 0, sent_ns))
        self._sequences[ap] += 1

    def send_bytes(self, ap, *frames):
        self._sockets[ap].sndtimeo = 60_000
        self._sockets[ap].send_multipart(frames)
