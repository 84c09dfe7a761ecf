"""The vendors' libraries load late, and a missing or mismatched one gives its exact remedy."""

import subprocess
import sys

import pytest

from rfloc.radio import libiio, soapy
from tests.radio.common import refusal

APT = "sudo apt install --no-install-recommends libiio0 libiio-utils"
OLD, NEW = 'pip install pyadi-iio "pylibiio>=0.25,<1"', 'pip install pyadi-iio "pylibiio>=1"'


def failing_import(monkeypatch, module, error):
    def fail(name):
        raise error

    monkeypatch.setattr(module, "import_module", fail)


def test_importing_the_drivers_loads_no_vendors_library():
    script = """
import sys, rfloc.radio.open, rfloc.radio.pluto, rfloc.radio.usrp
sys.exit(bool({"adi", "iio", "SoapySDR"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("library", "binding", "error", "found", "steps"),
    [
        (None, "missing", ModuleNotFoundError(), "libiio missing", [APT, OLD]),
        ((0, 24), "missing", ModuleNotFoundError(), "pylibiio missing", [OLD]),
        (None, "0.25", AttributeError(), "libiio missing, pylibiio 0.25", [APT]),
        ((0, 24), "1.0", FileNotFoundError(), "libiio 0.24, pylibiio 1.0", [OLD]),
        ((1, 0), "0.25", AttributeError(), "libiio 1.0, pylibiio 0.25", [NEW]),
        ((0, 24), "0.25", ImportError("bad magic"), "bad magic", ["--force-reinstall"]),
    ],
)
def test_pluto_libraries(monkeypatch, library, binding, error, found, steps):
    failing_import(monkeypatch, libiio, error)
    monkeypatch.setattr(libiio, "_library_version", lambda: library)
    monkeypatch.setattr(libiio, "_package_version", lambda _: binding)
    cause, remedy = refusal(libiio.load_iio).split("; ")
    assert found in cause
    assert all(step in done for step, done in zip(steps, remedy.split(" && "), strict=True))


@pytest.fixture
def system(monkeypatch, tmp_path):
    """Installs a binding, which cannot load, into a system of our own."""
    monkeypatch.setattr(soapy, "PREFIXES", (tmp_path,))
    failing_import(monkeypatch, soapy, ModuleNotFoundError("No module named 'SoapySDR'"))

    def install(python, name):
        folder = tmp_path / "lib" / python / "dist-packages"
        folder.mkdir(parents=True)
        (folder / name).touch()
        (folder / "SoapySDR.py").write_text("raise ImportError('libSoapySDR.so.0.8 is gone')")

    return install


def test_soapy_that_is_not_installed(system):
    packages = "python3-soapysdr soapysdr-module-uhd uhd-host"
    assert f"apt install --no-install-recommends {packages} " in refusal(soapy.load_soapy)


@pytest.mark.parametrize(
    ("python", "name"),
    [("python3", "_SoapySDR.cpython-39-aarch64-linux-gnu.so"), ("python3.9", "_SoapySDR.so")],
)
def test_soapy_for_another_python(system, python, name):
    system(python, name)
    message = refusal(soapy.load_soapy)
    assert f"built for Python 3.9, and this is 3.{sys.version_info.minor}" in message
    assert "`python3.9 -m venv`" in message


def test_soapy_that_is_only_out_of_reach(system):
    system("python3", "_SoapySDR.so")
    assert "run `rfloc radio link-soapy`" in refusal(soapy.load_soapy)


def test_linking_replaces_nothing_and_leaves_nothing_broken(system, monkeypatch, tmp_path):
    system("python3", "_SoapySDR.so")
    packages = tmp_path / "venv"
    packages.mkdir()
    monkeypatch.setattr(soapy.sysconfig, "get_path", lambda _: packages)
    monkeypatch.setenv("PYTHONPATH", str(packages))
    monkeypatch.setattr(sys, "base_prefix", sys.prefix)
    assert "not a virtual environment" in refusal(soapy.link_soapy)
    monkeypatch.setattr(sys, "base_prefix", "elsewhere")
    assert "libSoapySDR.so.0.8 is gone" in refusal(soapy.link_soapy)
    assert not list(packages.iterdir())
    (packages / "SoapySDR.py").write_text("mine")
    assert "already there" in refusal(soapy.link_soapy)
    assert (packages / "SoapySDR.py").read_text() == "mine"
