"""An AP's work, from a snapshot to its reports, beside an FFT of that snapshot."""

from functools import partial

from msgspec.structs import replace
from scipy import fft

from bench.building import in_use, snapshots_of
from bench.figure import Figure, race, us
from bench.stripes import site_of
from rfloc.pipeline.ap import ApPipeline
from rfloc.receiver.channels import ChannelReceiver
from rfloc.site.schema import Beacon
from tests.installation import calibration_of

SNAPSHOTS = 48
APS = "ap1", "ap4"  # one in the middle of a wall, and one in a corner
STRIPE_SNAPSHOTS = 208  # two seconds, in which each antenna is ranged twenty times
STRIPE_APS = "ap0", "ap1"  # on the two walls of the corridor


class Running:
    """APs that have run for `count` epochs, and are timed on as many more.

    Each round starts them anew, so time never steps back, and all rounds hold the same work.
    """

    def __init__(self, site, calibration, aps, count):
        self.site, self._calibration = site, calibration
        self._before = {ap: snapshots_of(site, ap, range(-count, 0)) for ap in aps}
        self.timed = {ap: snapshots_of(site, ap, range(count)) for ap in aps}

    def work(self):
        """Each timed snapshot, after its AP's pipeline."""
        for ap, snapshots in self.timed.items():
            pipeline = ApPipeline(self.site, ap, self._calibration)
            for snapshot in self._before[ap]:
                pipeline.process(snapshot)
            yield from ((pipeline, snapshot) for snapshot in snapshots)

    def calls(self):
        return [partial(pipeline.process, snapshot) for pipeline, snapshot in self.work()]

    def ffts(self):
        return [partial(fft.fft, each.iq) for own in self.timed.values() for each in own]

    def figure(self, what, ours_s, fft_s, most):
        shape = " x ".join(map(str, next(iter(self.timed.values()))[0].iq.shape))
        ours, reference = (
            f"{us(ours_s)}, {ours_s / fft_s:.1f} times",
            f"FFT of {shape}: {us(fft_s)}",
        )
        return Figure(what, ours, reference, f"{most} times", ours_s <= most * fft_s)


def locked(profile, ues=1):
    return Running(in_use(profile, ues=ues), calibration_of(in_use(profile)), APS, SNAPSHOTS)


def snapshot_to_reports(profile):
    running = locked(profile)
    site = running.site

    def from_cold(pipeline, snapshot, receiver):
        pipeline._receiver = receiver
        pipeline.process(snapshot)

    locked_s, cold_s, fft_s = race(
        running.calls,
        lambda: [
            partial(from_cold, *each, ChannelReceiver(site, site.aps[0])) for each in running.work()
        ],
        running.ffts,
    )
    yield running.figure(f"AP, `{profile}`, locked", locked_s, fft_s, 5)
    yield running.figure(f"AP, `{profile}`, from cold", cold_s, fft_s, 30)


def stripe_site(seed=0):
    """With one beacon, in the middle of the corridor."""
    return replace(site_of(seed), beacons=(Beacon(id="beacon0", position_m=(20.0, 1.5, 2.6)),))


def stripe():
    site = stripe_site()
    running = Running(site, calibration_of(site), STRIPE_APS, STRIPE_SNAPSHOTS)
    yield running.figure("AP, `stripe`, at 100 Hz", *race(running.calls, running.ffts), 2.5)
    ues = tuple(replace(site.ues[0], id=f"ue{number}") for number in range(8))
    crowded = Running(replace(site, ues=ues), calibration_of(site), STRIPE_APS[:1], SNAPSHOTS)
    share = race(crowded.calls)[0] * site.clock.epoch_rate_hz
    yield Figure("the same with eight UEs", f"{share:.0%} of a core", "", "keeps up", share < 1)
    running.site = crowded.site
    share = race(running.calls)[0] * site.clock.epoch_rate_hz
    yield Figure(
        "the same with seven of them off", f"{share:.0%} of a core", "", "keeps up", share < 1
    )


def eight_ues():
    eight_s, one_s = race(*(locked("pluto", ues).calls for ues in (8, 1)))
    ours, reference = f"{us(eight_s)}, {eight_s / one_s:.1f} times", f"one UE: {us(one_s)}"
    yield Figure("AP, `pluto`, eight UEs", ours, reference, "6 times", eight_s <= 6 * one_s)
