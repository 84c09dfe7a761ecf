"""Two simulated stripes, from IQ to a locked fix, and through their faults."""

import math
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

import rfloc
from rfloc.calibration.stripe import SEEN_LEAK, own_channels
from rfloc.deployment.doctor.band import Band
from rfloc.deployment.doctor.coherence import check_coherence, spreads_deg
from rfloc.deployment.doctor.listening import capture_epochs, hear, judge
from rfloc.deployment.doctor.together import Together
from rfloc.deployment.plan.prediction import percentile_m, prospects
from rfloc.files.channels.writer import channel_writer
from rfloc.files.log import ReportLog
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.dead_antennas import DEAD_DB
from rfloc.pipeline.looks import looks_on_one_clock
from rfloc.ranging.direct_path import DirectPath
from rfloc.ranging.ranger import Ranger
from rfloc.records.channel import Channel
from rfloc.records.fix import ELLIPSE_95
from rfloc.records.status import UNLOCKED_CARRIER
from rfloc.simulation.live import LiveAir
from rfloc.site.arrays import array_id, arrays_of
from rfloc.site.schema import Signal
from rfloc.site.simulation import Simulation
from rfloc.site.stripe_layout import stripe_site
from rfloc.site.template import bare_site, corridor_area
from rfloc.survey.swaps import swapped_pairs
from rfloc.survey.walk import calibrate_walk
from tests.corridor import errors_m, locked, without_phases
from tests.installation import Installation, calibration_of

WIDE = stripe_site(bare_site("stripe", corridor_area(12, 4)))
SITE = replace(
    WIDE,
    signal=Signal(sample_rate_hz=30.72e6, subcarriers=200, capacity=1),
    clock=replace(WIDE.clock, epoch_rate_hz=40.0),
    simulation=Simulation(gait=True, dense_echoes=0.1),
)


def running():
    return Installation(SITE, calibration_of(SITE), track=True)


@cache
def walk():
    """For each epoch: the batches, the fix, the truth, and the links with their looks."""
    site, epochs = running(), []
    for _ in range(200):
        (fix,) = site.step().fixes
        reports = {(r.tx, array_id(b.ap, r.antenna)): r for b in site.batches for r in b.reports}
        channels = (channel for ap in site.aps.values() for channel in ap.channels)
        measured = {(each.tx, each.ap): (reports[each.tx, each.ap], each) for each in channels}
        (heard,) = site.cpu.heard
        epochs.append(
            (site.batches, fix, site.truth(), (heard, looks_on_one_clock(heard, measured)))
        )
        assert not site.outcome.troubles
    return tuple(zip(*epochs, strict=True))


def test_a_walk_locks_after_a_survey_and_a_power_cycle():
    _, fixes, truth_m, _ = walk()
    errors, squared = errors_m(fixes, truth_m)
    assert locked(fixes)[150:].all()
    assert errors[150:].max() < 0.06
    assert np.mean(squared < ELLIPSE_95) > 0.85


def test_without_phases_the_ellipses_are_neither_too_small_nor_twice_too_large():
    batches, _, truth_m, _ = walk()
    cpu = CpuPipeline(without_phases(SITE))
    errors, squared = errors_m([cpu.process(epoch).fixes[0] for epoch in batches], truth_m)
    assert np.mean(squared < ELLIPSE_95) > 0.85
    assert np.median(squared) > 2 * math.log(2) / 2**2
    planned_m = percentile_m(prospects(SITE, np.array(truth_m)[:, :2]).tracked_m)
    assert 0.5 < np.quantile(errors, 0.9) / planned_m < 2


def test_a_log_and_a_channel_file_keep_the_phases(tmp_path):
    batches, fixes, _, looks = walk()
    with (
        ReportLog(tmp_path / "r.jsonl", SITE) as log,
        channel_writer(tmp_path / "c.npz", SITE) as add,
    ):
        for epoch, (heard, own) in zip(batches, looks, strict=True):
            log.write(epoch)
            add(heard, own)
    assert tuple(rfloc.solve(SITE, tmp_path / "r.jsonl")) == fixes
    again = list(rfloc.solve(SITE, tmp_path / "c.npz"))
    assert errors_m(again, [(fix.x_m, fix.y_m) for fix in fixes])[0][150:].max() < 0.005


def test_aps_that_send_no_gains_still_serve():
    batches, _, truth_m, _ = walk()
    cpu = CpuPipeline(SITE)
    fixes = [
        cpu.process(
            [replace(b, reports=tuple(replace(r, gains=None) for r in b.reports)) for b in epoch]
        ).fixes[0]
        for epoch in batches
    ]
    assert not locked(fixes).any()
    assert np.median(errors_m(fixes, truth_m)[0]) < 0.6


def test_the_beacon_names_an_ap_that_has_lost_the_reference():
    site = running()
    for _ in range(20):
        assert not site.step().troubles
    site.world.lose_reference("ap1", site.time_ns, 1e-9)
    for _ in range(30):
        site.step()
    assert [*site.outcome.troubles.values()] == [UNLOCKED_CARRIER]  # of two, either may be wrong
    assert not locked(site.outcome.fixes).any()
    assert sum(link.report.gains is None for link in site.cpu.heard[0].links) == 4


@pytest.mark.parametrize(("error", "least_deg", "most_deg"), [(0, 0, 5), (3e-9, 70, 110)])
def test_the_doctor_measures_how_far_the_carriers_part(error, least_deg, most_deg):
    site, epochs = Installation(SITE), []
    site.world.lose_reference("ap1", site.time_ns, error)
    for _ in range(20):
        site.step()
        epochs.append(site.batches)
    spread_deg, other = spreads_deg(SITE, epochs)["ap1"]
    assert least_deg <= spread_deg < most_deg
    assert other == "ap0"


def test_the_doctor_passes_a_stripe_whose_antennas_hear_very_different_levels():
    with LiveAir(SITE) as air, Together(SITE) as aps:
        air.place("ue0", (0.8, 0.3, 2.3))
        for tx in SITE.transmitters:
            air.transmit(tx.id, rfloc.transmit_cycle(SITE, tx.id))
        aps.open(["ap0", "ap1"])
        hearing = hear(SITE, SITE.aps[0], capture_epochs(SITE, aps), Band(SITE.signal))
        findings = [next(judge(SITE, hearing)), *check_coherence(SITE, aps)]
    assert np.ptp(hearing.levels_dbfs) > DEAD_DB
    assert [each.check for each in findings] == ["channels", "coherence", "coherence"]
    assert {each.state for each in findings} == {"ok"}


@pytest.mark.parametrize(
    ("plugs", "words"),
    [
        ([0, None, 2, 3], "its antenna 1, at x = 3.8"),
        ([0, 2, 1, 3], "its antennas 1 and 2 each hear"),
    ],
    ids=["dead", "swapped"],
)
def test_a_wrong_cable_is_named_and_costs_only_its_antenna(plugs, words):
    site, errors = Installation(SITE, calibration_of(SITE)), []
    site.world.plug("ap0", plugs)
    for step in range(50):
        place_m = 5.25 + 2.2 * math.sin(step / 4), 1.0, 1.3
        site.world.place("ue0", place_m)
        site.step()
        errors.append(site.error_m())
    assert words in site.outcome.troubles["ap0"].cause
    assert "ap1" not in site.outcome.troubles
    assert np.median(errors[-15:]) < 0.7


def test_a_dead_antenna_of_an_array_is_named_by_its_ap():
    pairs_m = tuple((x_m + apart_m, 0.0, 0.0) for x_m in (-3, 3) for apart_m in (0, 0.026))
    paired = replace(SITE, aps=tuple(replace(ap, elements_m=pairs_m) for ap in SITE.aps))
    site = Installation(paired)
    site.world.plug("ap1", [0, 1, 2, None])
    for _ in range(30):
        site.step()
    sound, dead = site.batches
    assert not sound.trouble
    assert "its antenna 3 hears over 15 dB less" in dead.trouble.cause
    assert site.error_m() < 1.5


def test_cables_that_were_swapped_from_the_start_are_named_by_the_first_walk():
    slow = replace(SITE, clock=replace(SITE.clock, epoch_rate_hz=3.0, coherent=False))
    walks = []
    for plugs in ([0, 1, 2, 3], [3, 1, 2, 0]):
        site = Installation(slow)
        site.world.plug("ap1", plugs)
        steps = (site.step() for _ in range(60))
        walks.append([{id: ap.received for id, ap in site.aps.items()} for _ in steps])
    assert not swapped_pairs(slow, walks[0])
    (named,) = (text for text in calibrate_walk(slow, walks[1]).warnings if "ap1" in text)
    assert 'ap "ap1": its antennas 0 and 3 each hear a UE that is at the other' in named


@pytest.mark.parametrize("rows", [(2,), (1, 2), (0, 3)])
def test_an_array_gets_its_own_rows_and_the_leak_of_the_loudest_other(rows):
    response = np.outer([1, 2, 3, 4], np.ones(80)).astype(np.complex64)
    channel = Channel("ue0", "ap0", response, np.arange(80.0), np.full(80, 1e-6))
    array = arrays_of(WIDE)[0]._replace(antennas=rows)
    own = own_channels({"ue0": channel}, array, WIDE.model)["ue0"]
    assert np.array_equal(own.response, response[list(rows)])
    leak = WIDE.model.crosstalk * 80 * np.delete([1, 4, 9, 16], rows).max()
    assert own.noise == pytest.approx(1e-6 + leak / SEEN_LEAK)


def test_what_leaks_from_a_loud_channel_does_not_pass_for_a_shadowed_antennas_direct_path():
    """Antenna 0 hears echoes of -26 dB from 50 ns on, and a leak of -42 dB at 20 ns."""
    rng, hz = np.random.default_rng(0), 5.8e9 + 120e3 * np.arange(-200, 200)
    ranger, delays_s = Ranger(DirectPath(WIDE.model), WIDE.model), []
    for _ in range(20):
        response = 1e-3 * rng.standard_normal((4, hz.size, 2)) @ [1, 1j]
        echoes = np.exp(-2j * np.pi * np.outer(50e-9 + rng.exponential(20e-9, 40), hz))
        response[1] += (loud := np.exp(-2j * np.pi * hz * 20e-9))
        faint = rng.standard_normal((40, 2)) @ [1, 1j] @ echoes
        response[0] += 0.008 * loud + 0.05 * faint / np.sqrt(np.mean(np.abs(faint) ** 2))
        channel = Channel("ue0", "ap0", response.astype(np.complex64), hz, np.full(400, 2e-6), 0.0)
        own = own_channels({"ue0": channel}, arrays_of(WIDE)[0], WIDE.model)["ue0"]
        delays_s.append(ranger.report(own).paths[0].delay_s)
    assert np.median(delays_s) == pytest.approx(50e-9, abs=6e-9)
