"""Estimators that users wrote: as functions, and from installed packages."""

import multiprocessing
import os
import platform
import subprocess
import sys

import msgspec
import numpy as np
import pytest
from scipy.constants import c

import rfloc as api
from rfloc import Path
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.methods import suspects
from rfloc.pipeline.workers import in_processes
from rfloc.records.report import ReportBatch
from rfloc.study import experiment
from rfloc.study.trial import run_trial
from tests.files.common import ROOT, VERSION_1, refusal, rfloc

SITE_FILE = VERSION_1 / "site.toml"
SITE = api.load_site(SITE_FILE)
RECORDING, SAMPLE = VERSION_1 / "recording", VERSION_1.parent / "channels-1" / "channels.npz"
SLOPE = """
import numpy as np
import rfloc

def slope(channel):
    step = np.vdot(channel.response[:, 1:3], channel.response[:, :2])
    delay_s = np.angle(step) / (2 * np.pi * np.diff(channel.frequency_hz)[0])
    return [rfloc.Path(np.float32(delay_s + LATE_S), np.array(1e-9))]

LATE_S = 0
"""


def made(code):
    exec(code, names := {})
    return names["slope"]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a package that offers the method `slope`."""

    def install(code=SLOPE, target="users_estimators:slope"):
        (tmp_path / "users_estimators.py").write_text(code)
        (folder := tmp_path / "users_estimators-1.dist-info").mkdir(exist_ok=True)
        (folder / "METADATA").write_text("Name: users-estimators\nVersion: 1\n")
        (folder / "entry_points.txt").write_text(f"[rfloc.estimators]\nslope = {target}\n")
        monkeypatch.syspath_prepend(tmp_path)

    monkeypatch.chdir(tmp_path)
    yield install
    sys.modules.pop("users_estimators", None)


def ranges_m(source, method):
    return api.as_table(api.read_links(SITE, source, method=method))["range_m"]


@pytest.mark.parametrize("source", [RECORDING, SAMPLE])
def test_a_function_decides_the_ranges(source):
    late = made(SLOPE.replace("LATE_S = 0", "LATE_S = 1e-8"))
    ranges = ranges_m(source, made(SLOPE))
    assert ranges == pytest.approx(ranges_m(source, "default"), abs=0.5)
    assert ranges_m(source, late) - ranges == pytest.approx(c * 1e-8, abs=1e-3)


def test_numpys_numbers_go_over_the_wire():
    snapshot = next(api.read_snapshots(SITE, RECORDING))["ap0"]
    batch = ApPipeline(SITE, "ap0", method=made(SLOPE)).process(snapshot)
    assert len(msgspec.json.decode(msgspec.json.encode(batch), type=ReportBatch).reports) == 1


def test_a_function_cannot_spoil_the_channel():
    def spoiling(channel):
        paths = made(SLOPE)(channel)
        channel.response[:], channel.frequency_hz[:] = 0, 0
        return paths

    assert ranges_m(RECORDING, spoiling) == pytest.approx(ranges_m(RECORDING, made(SLOPE)))


def test_an_installed_estimator_serves_the_commands_and_studies(install):
    install()
    rfloc(
        "replay", SITE_FILE, RECORDING, "--method", "slope", "--links", "links.csv", "-o", "f.csv"
    )
    found_m = np.genfromtxt("links.csv", delimiter=",", names=True)["range_m"]
    assert found_m == pytest.approx(ranges_m(RECORDING, made(SLOPE)), abs=1e-3)
    assert 'did you mean "slope"' in refusal(api.Positioner, SITE, method="slop")

    scores = api.sweep(SITE, method=["slope", made(SLOPE)], seeds=1, epochs=2)
    assert scores["method"].tolist() == ["slope", "slope", "slope-2", "slope-2"]
    assert scores["error_m"][:2] == pytest.approx(scores["error_m"][2:])
    assert scores["error_m"].max() < 1


def run_here(trials, _):
    return ((key, run_trial(trial)) for key, trial in trials.items())


def test_a_study_does_not_go_on_after_its_estimator_was_edited(install, monkeypatch):
    install()
    monkeypatch.setattr(experiment, "run_trials", run_here)
    line = "study", "sweep", SITE_FILE, "-o", "study", "--vary", "method=slope", "--epochs", "1"
    assert "slope" in rfloc(*line, "--seeds", "1")
    install(SLOPE.replace("LATE_S = 0", "LATE_S = 1e-9"))
    assert 'differs in its code of the method "slope"' in refusal(rfloc, *line, "--seeds", "1")


@pytest.mark.parametrize(
    ("code", "target", "words"),
    [
        ("import lacking", "users_estimators:slope", "No module named 'lacking'"),
        (SLOPE, "users_estimators:other", "has no attribute 'other'"),
        (SLOPE, "users_estimators:LATE_S", "is not a function"),
        ("import sys; sys.exit(0)", "users_estimators:slope", "SystemExit(0)"),
        ("from os import _exit; _exit(0)", "users_estimators:slope", "SystemExit(0)"),
    ],
)
def test_a_broken_package_is_named(install, code, target, words):
    install(code, target)
    assert words in refusal(api.Positioner, SITE, method="slope")


def test_an_estimators_error_keeps_its_line_and_its_traceback():
    def failing(channel):
        return np.zeros(3) @ channel.response

    with pytest.raises(api.RflocError, match=r'"failing".*"ap0".*ValueError.*test_plugins') as info:
        list(api.replay(SITE, RECORDING, method=failing))
    assert isinstance(info.value.__cause__, ValueError)


@pytest.mark.parametrize("ending", ["sys.exit(0)", "sys.exit('x')", "os._exit(0)"])
def test_an_estimator_that_exits_is_named_and_spoils_no_output(install, tmp_path, ending):
    install(f"import os, sys\ndef slope(channel):\n    {ending}")
    (tmp_path / "f.csv").write_text("earlier")
    message = refusal(rfloc, "solve", SITE_FILE, SAMPLE, "--method", "slope", "-o", "f.csv")
    assert all(words in message for words in ('method "slope"', "SystemExit", "py, line 3"))
    assert (tmp_path / "f.csv").read_text() == "earlier"


def test_an_estimator_may_have_processes_of_its_own_and_be_interrupted():
    def forking(channel):
        (child := multiprocessing.get_context("fork").Process(target=os._exit, args=[7])).start()
        child.join()
        raise KeyboardInterrupt(child.exitcode)

    with pytest.raises(KeyboardInterrupt, match="7"):
        ranges_m(SAMPLE, forking)


def test_a_worker_that_dies_names_the_users_method():
    dying = [map(os._exit, [0]) for _ in range(2)]
    with in_processes(dying, suspects(["default", "slope"])) as streams:
        assert 'died: the method "slope" may have' in refusal(list, streams[0])
    assert not suspects(["default", "music"])


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
@pytest.mark.parametrize(("last", "status"), [("ctypes.CDLL(None).exit(0)", 1), ("pass", 0)])
def test_an_exit_from_compiled_code_is_no_success(last, status):
    program = f"import ctypes, exits\nwith exits.caught('slope'): {last}"
    line = [sys.executable, "-S", "-B", "-c", program]
    done = subprocess.run(line, cwd=ROOT / "rfloc/pipeline", capture_output=True)
    assert (done.returncode, b"slope ended the program" in done.stderr) == (status, bool(status))


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "returned the type NoneType"),
        ([], "returned no path"),
        ((1e-8, 1e-9), "returned the type float"),
        ([Path(4.2, 0.3)], "delay_s = 4.2; give seconds"),
        ([Path(np.nan, 1e-9)], "delay_s = nan"),
        ([Path(1j, 1e-9)], "delay_s = 1j"),
        ([Path(np.zeros(2), 1e-9)], "delay_s = array"),
        ([Path(0, 0)], "delay_sigma_s = 0.0"),
        ([Path(0, 1e-9, 45)], "cosine = 45.0; give the cosine"),
        ([Path(0, 1e-9, weight=-3)], "not their logarithm"),
        ([Path(0, 1e-9, weight=0)], "every path the weight 0"),
    ],
)
def test_an_impossible_answer_is_named(answer, words):
    assert words in refusal(ranges_m, SAMPLE, lambda _: answer)
