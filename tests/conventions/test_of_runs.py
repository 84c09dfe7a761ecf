"""Recordings and running sites: a wrong sample type, a lost sample, and APs under other ids."""

import logging

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.constants import c

import rfloc
from rfloc.conventions.watch import Watch
from rfloc.files.tables.rounds import Measured
from rfloc.inference.mistakes import Finding, Suspicion
from rfloc.model.installation import FLAWS, MOVE, TURN
from rfloc.nodes.slips import FIRST_S, Slips
from rfloc.pipeline.link_table import logged_links
from rfloc.records.link import UeLinks
from rfloc.site.schema import Signal
from rfloc.survey.one_cause import one_cause
from tests.conventions.hall import (
    APS_M,
    FACINGS_DEG,
    HALL,
    OFFSET_HALL,
    ROUTE_M,
    errors_m,
    ranges_m,
    said,
    with_aps,
)
from tests.files.common import write_sigmf

RATE_HZ, STAND_M = 30.72e6, np.array([(4.0, 6.0)])
SITE = replace(
    with_aps(OFFSET_HALL, antennas=[1] * 5), signal=Signal(sample_rate_hz=RATE_HZ, subcarriers=200)
)


def record(folder, lost=(0,) * 5, counted=False, **types):
    cycle = np.resize(rfloc.transmit_cycle(SITE, "ue0"), 1 << 15)
    delays = np.outer(ranges_m(STAND_M, 0.0) / c, np.fft.fftfreq(cycle.size, 1 / RATE_HZ))
    iq = np.fft.ifft(np.fft.fft(cycle) * np.exp(-2j * np.pi * delays)) / 2
    iq += np.random.default_rng(0).normal(0, 3e-3, (*iq.shape, 2)) @ [1, 1j]
    for ap, own, skip in zip(SITE.aps, iq, lost, strict=True):
        captures = [{"global_index": skip} if counted else {}]
        write_sigmf(folder / ap.id, own[None, skip:], captures, sample_rate=RATE_HZ, **types)
    return folder


@pytest.mark.parametrize(
    ("label", "part", "name"),
    [
        ("cf32_le", "<i2", "ci16_le"),
        ("ci16_le", "<f4", "cf32_le"),
        ("cf32_le", "<f8", "cf64_le"),
        ("ci16_le", ">i2", "ci16_be"),
        ("ci8", "u1", "cu8"),
    ],
)
def test_the_true_sample_type_is_named(tmp_path, caplog, label, part, name):
    message, _ = said(caplog, rfloc.replay(SITE, record(tmp_path, datatype=label, part=part)))
    assert f'set core:datatype to "{name}"' in message
    caplog.clear()
    assert errors_m(rfloc.replay(SITE, tmp_path, raw=name), STAND_M).max() < 0.1
    assert "fit" not in caplog.text


@pytest.mark.parametrize(("lost", "words"), [(1, "lost one sample"), (3, "lost 3 samples")])
def test_a_file_that_lacks_samples_is_named_with_the_mend(tmp_path, caplog, lost, words):
    message, _ = said(caplog, rfloc.replay(SITE, record(tmp_path, (0, 0, lost, 0, 0))))
    assert f'"ap2" were {lost * c / RATE_HZ:.1f} m too short, as when it has {words}' in message
    assert f"core:global_index, with that AP's {lost} higher" in message
    caplog.clear()
    mended = record(tmp_path, (0, 0, lost, 0, 0), counted=True)
    assert errors_m(rfloc.replay(SITE, mended), STAND_M).max() < 0.1
    assert "fit" not in caplog.text


def heard(values_m, notes=()):
    for time_s, row in enumerate(values_m):
        measured = {f"ap{n}": Measured(range_m) for n, range_m in enumerate(row)}
        yield UeLinks(time_s, "ue0", logged_links("ue0", measured, HALL.model), "absolute", notes)


def test_radios_with_unknown_delays_are_told_of_no_slip():
    for seed in range(3):
        watch, delays_m = Watch(), np.random.default_rng(seed).uniform(0, 30, 5)
        for each in heard(ranges_m() + delays_m, ("uncalibrated",)):
            watch.add([each])
        assert watch.verdict(replace(HALL, signal=SITE.signal)) is None


def test_a_watch_keeps_few_epochs_from_all_through_a_run():
    watch = Watch()
    for time_s in range(5000):
        watch.add([UeLinks(time_s, ue, (), "absolute") for ue in ("ue0", "ue1")])
    given = watch.epochs
    assert 10 <= len(given) <= 20
    assert np.diff([0, *(each.time_s for each in given), 5000]).max() < 600
    assert {each.ue for each in given} == {"ue0", "ue1"}


def test_a_running_site_shows_exchanged_aps_until_they_are_mended(caplog, monkeypatch):
    monkeypatch.setattr("rfloc.nodes.slips.REST", 0)
    slips, now_s = Slips(HALL), 0.0

    def run(values_m):
        nonlocal now_s
        for each in heard(values_m):
            slips.add([each], now_s := now_s + FIRST_S / 10.5)
        slips.wait()

    with caplog.at_level(logging.WARNING):
        run(ranges_m()[:, [0, 2, 1, 3, 4]])
    assert '"ap1" and "ap2" were exchanged' in slips.trouble.cause
    assert slips.trouble.remedy in caplog.text
    run(ranges_m(ROUTE_M))
    assert slips.trouble is None


def finding(number, move_m=(0, 0, 0), turn_deg=0.0):
    flaws = np.zeros(FLAWS)
    flaws[MOVE], flaws[TURN] = move_m, np.radians(turn_deg)
    return Finding(Suspicion((number,), (), 1.0), flaws, np.zeros(FLAWS))


def test_a_calibrations_findings_are_traced_to_one_slip():
    site = with_aps(HALL, antennas=[1] * 5)
    moves = [finding(1, APS_M[3] - APS_M[1] + 0.1), finding(3, APS_M[1] - APS_M[3])]
    assert '"ap1" and "ap3" were exchanged' in next(one_cause(site, moves))
    assert not list(one_cause(site, [finding(1, (2, 1, 0)), finding(3, (-1, 2, 0))]))
    compass = with_aps(HALL, facing_deg=(90 - FACINGS_DEG).tolist())
    turns = [finding(n, turn_deg=2 * deg - 88) for n, deg in enumerate(FACINGS_DEG)]
    assert "compass heading" in next(one_cause(compass, turns))
