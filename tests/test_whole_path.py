"""A new user's way on simulated radios: init, up, a walk by phone, and calibrated fixes."""

import math
import os
import re
import signal
import statistics
import subprocess
import time

import pytest
from selenium.webdriver.support.expected_conditions import alert_is_present

from bench.cluster import free_network
from rfloc.base.units import NS_PER_S
from rfloc.nodes.client import Client
from rfloc.simulation.live import LiveAir
from rfloc.site.load import load_site
from rfloc.survey.live import LiveSite
from tests.dashboard.browsing import as_phone, each, find, tap, wait_for
from tests.dashboard.scenes import get_json
from tests.deployment.up import RFLOC, rfloc, up
from tests.leftovers import processes_naming
from tests.nodes.rig import DEADLINE_S, Watcher

WALKED_EPOCHS = 40
FIXES = 30  # 12 m of the route: people can spoil any few metres of it


def init(path, *network):
    """Four APs on free ports, whose antennas' cables differ, which only a calibration mends.

    With this seed they differ by 6 to 56 ns. So that the test is short, epochs are few and the UE
    is brisk.
    """
    assert rfloc("init", path, "--aps", 4, "--length", 8, "--width", 6).returncode == 0
    ports = free_network()
    lines = [f'{key} = "{getattr(ports, key)}"' for key in ("reports", "fixes", "page")]
    text = path.read_text().replace("[clock]\n", "[clock]\nepoch_rate_hz = 5\n")
    text = text.replace("seed = 0", "seed = 1")
    tail = ["walk_m_per_s = 2", "cable_delay_s = 100e-9"]
    tail += "[network]", f"deadline_s = {DEADLINE_S}", *lines, *network
    path.write_text(text + "\n".join(tail))
    return path


def is_calibrated(fix):
    return len(fix.aps) == 4 and "uncalibrated" not in fix.notes


def page_of(running):
    return re.findall(r"page is at (\S+)", running.log())[-1]


def shown(running, *keys):
    """Of the walk or the survey, with 0 for what it lacks."""
    activity = get_json(page_of(running), "/v1/calibration")["activity"] or {}
    return [activity.get(key) or 0 for key in keys]


def until_shown(running, phone, selector, words):
    """As long as a fit may take on a busy machine, unless the page says that it has failed."""

    def is_shown():
        assert "failed" not in (said := "".join(each(phone, "#words"))), said
        return words in "".join(each(phone, selector))

    running.wait_until(lambda: time.sleep(0.1) or is_shown(), words)


def walk(running, phone, cpu, air):
    """Calibrate by taps alone, and return the median error of the fixes before that."""
    cpu.fix(lambda fix: "uncalibrated" in fix.notes)
    phone.get(page_of(running))
    wait_for(phone, "#headline", "Not calibrated")
    tap(phone, "#do-walk")
    tap(phone, "#do-extend")
    running.wait_until(lambda: sum(shown(running, "walked_s", "left_s")) > 89, "a longer walk")
    wait_for(phone, ".goal text", "next")
    os.kill(running.pids("cpu")[0], signal.SIGTERM)  # the walk outlasts a restart
    running.wait_for_line("The live page is at", 2)
    phone.get(page_of(running))
    until_shown(running, phone, "#headline", "left")
    wait_for(phone, "#troubles", "finish the walk")
    assert "--walk" not in find(phone, "#troubles").text
    before_m = median_error_m([cpu.fix() for _ in range(WALKED_EPOCHS)], air)
    tap(phone, "#do-finish")
    while shown(running, "phase") == ["walking"]:
        if is_it_meant := alert_is_present()(phone):  # of a walk under 20 s
            is_it_meant.accept()
    until_shown(running, phone, "#headline", "Fitting")
    begun_s = time.time()
    cpu.fix(lambda fix: fix.time_s > begun_s)
    assert shown(running, "phase") == ["fitting"]
    until_shown(running, phone, "#headline", "Calibrated today")
    return before_m


def check_the_gain(cpu, air, before_m):
    after_m = median_error_m([cpu.fix(is_calibrated) for _ in range(FIXES)], air)
    assert after_m < min(0.8, before_m / 2), (after_m, before_m)


def median_error_m(fixes, air):
    truths_m = [air.position_m("ue0", round(fix.time_s * NS_PER_S))[:2] for fix in fixes]
    return statistics.median(map(math.dist, [(fix.x_m, fix.y_m) for fix in fixes], truths_m))


@pytest.fixture(scope="module")
def walked(tmp_path_factory, browser):
    site_file = init(tmp_path_factory.mktemp("path") / "site.toml")
    with up(site_file) as running, Client(load_site(site_file)) as client:
        running.wait_for_line("The live page is at http://127.0.0.1:")
        with LiveAir(load_site(site_file)) as air, as_phone(browser):
            before_m = walk(running, browser, cpu := Watcher(running, client), air)
        yield site_file, running, cpu, before_m
    assert running.process.returncode == 0
    assert not processes_naming(site_file.parent)


def test_the_fixes_are_calibrated_also_after_an_ap_and_the_cpu_node_die(walked):
    site_file, running, cpu, before_m = walked
    for name in ("cpu", "ap1"):
        os.kill(running.pids(name)[-1], signal.SIGKILL)
    killed_s = time.time()
    cpu.fix(lambda fix: fix.time_s > killed_s and is_calibrated(fix))
    with LiveAir(load_site(site_file)) as air:
        check_the_gain(cpu, air, before_m)
    assert [len(running.pids(name)) for name in ("cpu", "ap0", "ap1")] == [3, 1, 2]


def test_a_ue_that_stands_still_leaves_the_calibration_as_it_was(walked):
    """At the terminal this time, which is closed before Ctrl-C ends the walk."""
    site_file, running, *_ = walked
    before = (held := site_file.with_name("site.calibration.json")).read_bytes()
    command = [*RFLOC, "calibrate", site_file, "--walk", "--seconds", "900"]

    with LiveAir(load_site(site_file)) as air:
        air.place("ue0", (3.0, 2.0, 1.5))
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as walking:
            try:
                assert any("Carry the UE" in line for line in walking.stdout)
                walking.stdout.close()
                walking.send_signal(signal.SIGHUP)
                running.wait_until(lambda: shown(running, "walked_s")[0] > 2, "two seconds")
                walking.send_signal(signal.SIGINT)
                assert (walking.wait(), held.read_bytes()) == (1, before)
            finally:
                walking.kill()
    phase, text = shown(running, "phase", "text")
    assert (phase, text[:18]) == ("failed", "the UE kept within")


def test_the_page_counts_the_covered_floor_afresh_from_the_start_of_a_walk(walked):
    site_file, running, cpu, _ = walked
    site, page = load_site(site_file), page_of(running)

    def covered(key="share"):
        return get_json(page, "/v1/coverage")[key]

    with LiveAir(site) as air, LiveSite(site) as live:
        for x_m, y_m in [(7, 5), (1, 1)]:
            air.place("ue0", (x_m, y_m, 1.5))
            cpu.fix(lambda fix, at=(x_m, y_m): math.dist((fix.x_m, fix.y_m), at) < 1.5)
            # The page reads statuses, which may skip a place that the UE leaves at once.
            running.wait_until(lambda at=[x_m, y_m]: at in covered("tiles"), "the place's tile")
        before = covered()
        live.check(["ue0"])
        running.wait_until(lambda: 0 < covered() < before - 0.1, "one corner alone")


def test_a_survey_that_the_phone_resumes_takes_the_walks_place_which_is_kept(walked, phone):
    site_file, running, cpu, _ = walked
    folder, held = site_file.parent, site_file.with_name("site.calibration.json")
    of_the_walk = held.read_bytes()
    points = "".join(f"{x_m},{y_m}\n" for x_m in (1, 4, 7) for y_m in (1, 5))
    (folder / "site.marks.csv").write_text(f"x_m,y_m\n{points}")
    flags = "-o", "site.survey-1", "--points", "site.marks.csv", "--live"
    done = rfloc("survey", "site.toml", *flags, cwd=folder, input="\n\n")
    assert "has 2 points" in done.stdout, done.stderr
    phone.get(page_of(running))
    tap(phone, "#do-resume")
    for mark in range(3, 7):
        until_shown(running, phone, "#headline", f"Mark {mark} of 6")
        tap(phone, "#do-take")
    until_shown(running, phone, "#headline", "Accuracy")
    shown_m = re.search(r"median\s([\d.]+)", find(phone, "#headline").text)[1]
    again = rfloc(*done.stdout.splitlines()[-1].split()[1:], cwd=folder)  # the same fit
    assert re.search(f"median error {shown_m} m.*6 of 6 fixed", again.stdout), again.stderr
    assert "4 of 4 APs use it" in again.stdout
    assert held.read_bytes() != of_the_walk
    assert held.with_name("site.calibration.earlier-1.json").read_bytes() == of_the_walk
    cpu.fix(is_calibrated)
