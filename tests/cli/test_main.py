"""What all commands share: the version, and how Ctrl-C ends them."""

import os
import signal
import subprocess
import sys
import textwrap
from importlib import metadata

import pytest
from typer.testing import CliRunner

from bench.cluster import PATIENCE_S, wait_until
from rfloc.cli.main import build
from tests.files.common import VERSION_1, rfloc

PROGRAM = """
import ctypes, signal
from rfloc.cli.interrupt import quiet_interrupt

def press():
    signal.raise_signal(signal.SIGINT)

def work():
    print("went on")

with quiet_interrupt():
    try:
{}
        work()
    finally:
        print("cleaned up")
"""


def run(code):
    program = PROGRAM.format(textwrap.indent(code, " " * 8))
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)


def test_the_version_is_the_packages():
    assert rfloc("--version") == f"rfloc {metadata.version('rfloc')}\n"


@pytest.mark.parametrize(
    "code",
    [
        "press()",
        "ctypes.CFUNCTYPE(None)(press)()",
        "type('Finalised', (), {'__del__': lambda self: press()})()",
        "try: press()\nexcept KeyboardInterrupt: raise ImportError",
    ],
)
def test_ctrl_c_is_neither_lost_nor_printed(code):
    ended = run(code)
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, "cleaned up\n", "")


def test_other_errors_stay_loud():
    ended = run("1 / 0")
    assert (ended.returncode, "ZeroDivisionError" in ended.stderr) == (1, True)


def test_ctrl_c_in_a_first_compilation_is_quiet_and_leaves_no_file(tmp_path):
    cache, files = tmp_path / "cache", (VERSION_1 / "site.toml", VERSION_1 / "recording")
    with subprocess.Popen(
        [sys.executable, "-m", "rfloc", "replay", *files, "-o", tmp_path / "fixes.csv"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        stderr=subprocess.PIPE,
    ) as process:
        wait_until(lambda: any(cache.rglob("*.nbi")) or process.poll(), "the first kernel")
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=PATIENCE_S)[1].splitlines()
    assert ([line for line in said if b"compiling" not in line], process.returncode) == ([], 130)
    assert list(tmp_path.iterdir()) == [cache]


@pytest.mark.parametrize("group", [[], ["radio"], ["study"]])
def test_no_commands_summary_is_cut_off(group):
    listed = CliRunner().invoke(build(), [*group, "--help"]).output.partition("Commands:")[2]
    assert listed.strip().endswith(".")
    assert "..." not in listed
