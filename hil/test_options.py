"""The suite's own command line, with an emulator standing in for a real radio."""

import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from hil.emulators.air import Cable
from hil.emulators.pluto import Pluto


def suite(*arguments, **variables):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    root, environment = Path(__file__).parents[1], os.environ | variables
    return subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)


def test_a_named_radio_gets_the_cabled_tests_once_the_attenuation_is_stated(libiio):
    with closing(Pluto(Cable(), "ue0", "stock")) as pluto:
        refused = suite("hil", f"--pluto={pluto.address}", "--attenuation-db=20")
        assert "30 dB or more" in refused.stderr
        assert not pluto.writes
        assert "3 passed" in suite("hil", f"--pluto={pluto.address}", "--attenuation-db=30").stdout
        assert pluto.ever_sent
        assert pluto.mute


def test_no_skips_turns_a_skip_into_a_failure(tmp_path):
    test = "hil/test_firmware.py::test_shellcheck_passes_templates_and_results"
    done = suite(test, "--no-skips", PATH=str(tmp_path))
    assert done.returncode == 1
    assert "--no-skips: Skipped: needs busybox" in done.stdout
