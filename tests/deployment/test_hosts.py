"""The settings that a host needs. hil/test_packages.py tries them on the real programs."""

import re
from pathlib import PurePath

import pytest

from tests.deployment.installing import CPU_ADDRESS, add_chrony, bundles, environment_of, install


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    return bundles(tmp_path_factory.mktemp("hosts"))


def test_all_that_a_service_reads_or_writes_of_its_own_is_in_folders_that_it_may_write(hosts):
    units = list(hosts.parent.rglob("*.service"))
    assert len(units) > 2
    for unit in units:
        text, variables = unit.read_text(), environment_of(unit)
        own = [
            PurePath(parent, re.search(rf"^{key}Directory=(.*)", text, re.MULTILINE)[1])
            for key, parent in (("State", "/var/lib"), ("Cache", "/var/cache"))
        ]
        beside = [PurePath(file).parent for file in re.findall(r"--calibration (\S+)", text)]
        assert len(beside) == ("cpu" in (unit.parent.name, unit.stem.removeprefix("rfloc-")))
        for folder in (variables["HOME"], variables["NUMBA_CACHE_DIR"], *beside):
            assert PurePath(folder) in own


@pytest.mark.parametrize(
    ("host", "wanted"),
    [("pi", ["authselectmode ignore"]), ("cpu", [f"bindaddress {CPU_ADDRESS}", "allow 0/0"])],
)
def test_chrony_steps_at_any_time_and_a_second_install_adds_nothing(hosts, tmp_path, host, wanted):
    main, texts = add_chrony(tmp_path) / "etc/chrony/chrony.conf", []
    for _ in range(2):
        assert b"systemctl restart chrony" in install(hosts / host, tmp_path).stdout
        texts.append(main.read_text())
    assert texts[0] == texts[1]
    assert re.findall("^makestep.*", texts[0], re.MULTILINE) == ["makestep 1 3", "makestep 1 -1"]
    assert set(wanted) <= set((main.parent / "conf.d/rfloc.conf").read_text().splitlines())


def test_a_host_with_a_pluto_on_usb_gives_it_to_the_services_group(hosts, tmp_path):
    assert b"udevadm" not in install(hosts / "cpu", add_chrony(tmp_path)).stdout
    assert b"udevadm trigger" in install(hosts / "pi", tmp_path).stdout
    (rules,) = tmp_path.glob("etc/udev/rules.d/*.rules")
    group = re.search(r'"0456".*"b673".*GROUP="(\w+)", MODE="0660"', rules.read_text())[1]
    assert f"SupplementaryGroups={group}\n" in (hosts / "pi/rfloc.service").read_text()


@pytest.mark.parametrize(("bits", "words"), [("32", b"64-bit"), ("64", b"not in /opt/rfloc")])
def test_a_host_without_rfloc_is_told_if_it_cannot_have_it(hosts, tmp_path, bits, words):
    done = install(hosts / "pi", tmp_path, has_rfloc=False, getconf=bits)
    assert (done.returncode, words in done.stderr) == (1, True)


@pytest.mark.parametrize("home", ["/home/ana", "/root"])
def test_a_python_that_the_service_could_not_see_is_refused(hosts, tmp_path, home):
    (add_chrony(tmp_path) / "opt/rfloc/bin").mkdir(parents=True)
    (tmp_path / "opt/rfloc/bin/python").symlink_to(f"{home}/.pyenv/nowhere/python3")
    done = install(hosts / "pi", tmp_path)
    assert (done.returncode, b"/usr/bin/python3 -m venv" in done.stderr) == (1, True)
    assert not (tmp_path / "etc/rfloc").exists()
