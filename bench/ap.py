"""An AP's work, from a snapshot to its reports, beside an FFT of that snapshot."""

from functools import partial

from scipy import fft

from bench.building import in_use, snapshots_of
from bench.figure import Figure, race, us
from rfloc.pipeline.ap import ApPipeline
from rfloc.receiver.channels import ChannelReceiver
from tests.installation import calibration_of

SNAPSHOTS = 48
APS = "ap1", "ap4"  # one in the middle of a wall, and one in a corner


def locked(profile, ues=1):
    """For each snapshot of each AP, that AP's pipeline and the snapshot."""
    site, calibration = in_use(profile, ues=ues), calibration_of(in_use(profile))
    pipelines = {ap: ApPipeline(site, ap, calibration) for ap in APS}
    return [(pipelines[ap], each) for ap in APS for each in snapshots_of(site, ap, SNAPSHOTS)]


def _calls(work):
    return [partial(pipeline.process, snapshot) for pipeline, snapshot in work]


def snapshot_to_reports(profile):
    site, work = in_use(profile), locked(profile)

    def from_cold(pipeline, snapshot, receiver):
        kept, pipeline._receiver = pipeline._receiver, receiver
        pipeline.process(snapshot)
        pipeline._receiver = kept

    locked_s, cold_s, fft_s = race(
        partial(_calls, work),
        lambda: [partial(from_cold, *each, ChannelReceiver(site, site.aps[0])) for each in work],
        lambda: [partial(fft.fft, snapshot.iq) for _, snapshot in work],
    )
    shape = " x ".join(map(str, work[0][1].iq.shape))
    for state, ours_s, most in (("locked", locked_s, 5), ("from cold", cold_s, 30)):
        ours = f"{us(ours_s)}, {ours_s / fft_s:.1f} times"
        what, reference = f"AP, `{profile}`, {state}", f"FFT of {shape}: {us(fft_s)}"
        yield Figure(what, ours, reference, f"{most} times", ours_s <= most * fft_s)


def eight_ues():
    eight_s, one_s = race(*(partial(_calls, locked("pluto", ues)) for ues in (8, 1)))
    ours, reference = f"{us(eight_s)}, {eight_s / one_s:.1f} times", f"one UE: {us(one_s)}"
    yield Figure("AP, `pluto`, eight UEs", ours, reference, "6 times", eight_s <= 6 * one_s)
