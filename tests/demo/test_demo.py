"""`rfloc demo`, really run."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from bench.cluster import PATIENCE_S, wait_until
from rfloc.analysis.evaluation import evaluate
from rfloc.base.errors import RflocError
from rfloc.cli.demo import demo
from rfloc.demo.run import sum_up
from rfloc.demo.setting import new_run_folder
from rfloc.files.tables.positions import FixLog, TruthRow, read_fixes, read_truth
from tests.dashboard.scenes import get_json
from tests.leftovers import processes_naming
from tests.sites import corridor

RFLOC = [sys.executable, "-m", "rfloc"]


@contextmanager
def running(folder, *flags):
    command = [*RFLOC, "demo", "-o", folder, *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, **pipes, text=True, process_group=0) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, words):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if words in line:
            return "".join(lines)
    pytest.fail(f"the demo ended before saying {words!r}:\n{''.join(lines)}")


def test_it_locates_both_ues_serves_the_page_and_ends_by_itself(tmp_path):
    run = tmp_path / "run-1"
    with running(tmp_path, "--seconds", "5") as process:
        said = read_until(process, "http://")
        assert len(processes_naming(run)) == 2 + 12  # `rfloc up` and its supervisor
        assert len(get_json(said.split()[-1], "/v1/site")["simulated"]) == 11
        said += process.communicate(timeout=PATIENCE_S)[0]
    assert process.returncode == 0, said
    assert not processes_naming(run)
    for words in ("radios are simulated", "ue1 at (", "error", "90th percentile"):
        assert words in said
    assert "\x1b" not in said
    assert "radio open" in (run / "logs" / "ap0.log").read_text()
    assert (run / "errors.png").read_bytes().startswith(b"\x89PNG")
    evaluation = evaluate(read_fixes(run / "fixes.csv"), read_truth(run / "truth.csv"))
    assert evaluation.median_m < 1.5


def test_status_answers_and_ctrl_c_leaves_no_process(tmp_path):
    (tmp_path / "run-1").mkdir()  # as after an earlier run
    run, log = tmp_path / "run-2", tmp_path / "run-2" / "logs" / "up.log"
    with running(tmp_path, "--seconds", "3600") as process:
        wait_until(lambda: log.exists() and "page is at" in log.read_text(), "the CPU node")
        status = subprocess.check_output([*RFLOC, "status", run / "site.toml"], text=True)
        assert "of 8 APs ok" in status
        assert processes_naming(run)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        said = process.communicate(timeout=PATIENCE_S)[0]
    assert not processes_naming(run)
    assert "Traceback" not in said
    assert (process.returncode == 0) == ("against the simulator's truth" in said), said


def test_no_fixes_is_a_failure(tmp_path):
    FixLog(tmp_path / "fixes.csv").close()
    with pytest.raises(RflocError, match="got no fixes"):
        sum_up(corridor(), tmp_path, [TruthRow(1.0, "ue0", 1.0, 1.0, 1.5)])


@pytest.mark.parametrize("seconds", [0.0, float("nan"), float("inf")])
def test_an_impossible_length_is_refused(tmp_path, seconds):
    with pytest.raises(RflocError, match="--seconds"):
        demo(tmp_path, seconds)


def test_each_run_gets_a_new_folder_and_touches_nothing_else(tmp_path):
    (tmp_path / "run-2").write_text("mine")
    assert [new_run_folder(tmp_path).name for _ in range(2)] == ["run-1", "run-3"]
    assert (tmp_path / "run-2").read_text() == "mine"
    with pytest.raises(RflocError, match="choose another with -o"):
        new_run_folder(tmp_path / "run-2")
