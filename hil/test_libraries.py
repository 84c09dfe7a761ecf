"""The one step that gives a virtual environment the system's SoapySDR, in a new one."""

import subprocess
import sysconfig
import venv
from pathlib import Path

import rfloc


def test_link_soapy_serves_a_new_environment(soapy_uhd, tmp_path):
    venv.create(tmp_path)
    python, (packages,) = tmp_path / "bin" / "python", tmp_path.glob("lib/*/site-packages")
    # rfloc and typer without an install, and without this environment's own SoapySDR.
    for found in (*Path(sysconfig.get_path("purelib")).iterdir(), Path(rfloc.__path__[0])):
        if found.name[0] != "_" and "SoapySDR" not in found.name and found.suffix != ".pth":
            (packages / found.name).unlink(missing_ok=True)
            (packages / found.name).symlink_to(found)

    def run(*arguments):
        return subprocess.run([python, "-I", *arguments], capture_output=True, text=True)

    load = "from rfloc.radio.soapy import load_soapy; print(load_soapy().__file__)"
    assert "run `rfloc radio link-soapy`" in run("-c", load).stderr
    for _ in range(2):
        assert run("-m", "rfloc", "radio", "link-soapy").returncode == 0
    assert run("-c", load).stdout.strip() == str(packages / "SoapySDR.py")
