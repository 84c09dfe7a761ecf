"""From the box to a Pluto that suits the site: the README's commands, and the boot variables."""

import os
import re
import shlex
import subprocess
from contextlib import closing

import pytest

from hil.conftest import require
from hil.emulators.pluto_boot import SCRIPTS, BootLoader
from hil.emulators.sshd import Sshd
from hil.rig import room
from rfloc.deployment.firmware.templates import FOLDER
from tests.radio.common import all_on, refusal, with_signal


def script_for(shell, name, **signal):
    folder = shell.firmware(all_on(with_signal(room(), **signal), "pluto"))
    return (folder / name / "boot-variables.sh").read_bytes()


@pytest.mark.parametrize(
    ("name", "keys", "model"),
    [
        ("ap1", {}, "two-channel"),
        ("ue0", {}, "wide"),
        ("ue0", {"carrier_hz": 2.45e9}, "wide"),
        ("ue0", {"carrier_hz": 2.45e9, "subcarriers": 166}, "stock"),
    ],
)
def test_boot_variables_give_what_the_site_needs_and_can_be_undone(shell, name, keys, model):
    script = script_for(shell, name, **keys)
    for version in ("0.32", "0.33"):
        loader = BootLoader(shell, version)
        for mode in ("wide", None, "two-channel", None, "stock"):
            assert shell.run("-s", *filter(None, [mode]), script=script).returncode == 0
            assert [loader.boot(), loader.boot()] == [mode or model] * 2, version
        assert loader.variables == {"mode": "1r1t"}
    assert shell.run("-s", "widest", script=script).returncode == 2


@pytest.mark.parametrize("version", SCRIPTS)
def test_a_revision_b_is_widened_whatever_its_boot_script(shell, version):
    script, loader = script_for(shell, "ue0"), BootLoader(shell, version, "B")
    for mode in ("wide", "stock"):
        assert shell.run("-s", mode, script=script).returncode == 0
        assert [loader.boot(), loader.boot()] == [mode] * 2


def test_it_mends_a_unit_that_was_set_up_by_the_makers_recipe(shell):
    loader = BootLoader(shell, "0.32")
    recipe = ("attr_name compatible", "attr_val ad9361", "compatible ad9361", "mode 2r2t")
    shell.run("-c", "; ".join(f"fw_setenv {words}" for words in recipe))
    assert loader.boot() == "undone"
    shell.run("-s", script=script_for(shell, "ap1"))
    assert loader.boot() == "two-channel"


def test_a_unit_that_cannot_have_two_channels_is_told_so_and_left_as_it_was(shell):
    script = script_for(shell, "ap1")
    for version, revision, words in (
        ("0.33", "B", b"no second channel"),
        ("0.31", "C", b"boot.frm"),
        ("between", "C", b"boot.frm"),
    ):
        loader = BootLoader(shell, version, revision)
        done = shell.run("-s", script=script)
        assert (done.returncode, loader.variables) == (1, {"mode": "1r1t"})
        assert words in done.stderr
        assert shell.run("-s", "wide", script=script).returncode == 0
        assert loader.boot() == "wide"


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("undone", "boot loader switched the second one off"),
        ("narrow-two-channel", "boot loader ignores the variable `compatible`"),
        ("revision-b", "revision B has no second"),
        ("wide", "boot variables are those of one channel"),
    ],
)
def test_a_unit_that_came_up_otherwise_is_refused_with_the_cause(rig, model, cause):
    message = refusal(rig(room(), ap1=model).open, "ap1")
    assert cause in message
    assert ("boot-variables.sh" in message) == (model != "revision-b")


class Terminal:
    """The real ssh, with every host led to the emulator, for a user who answers its prompts."""

    def __init__(self, shell, sshd):
        self._folder, self._sshd = shell.folder, sshd
        shell.install("answer", 'case "$1" in *assword*) echo analog ;; *) echo yes ;; esac')
        self._environment = {
            "PATH": os.environ["PATH"],
            "SSH_ASKPASS": shell.bin / "answer",
            "SSH_ASKPASS_REQUIRE": "force",
        }
        self.known_hosts = shell.folder / "known_hosts"

    def run(self, line):
        words, _, script = line.partition(" < ")
        _, *arguments = shlex.split(words)
        if "-F" not in arguments:  # OpenSSH's defaults, in place of this user's own files
            arguments = ["-F/dev/null", f"-oUserKnownHostsFile={self.known_hosts}", *arguments]
        command = ["ssh", "-oHostName=127.0.0.1", f"-p{self._sshd.port}", *arguments]
        out = self._folder / "out"
        fed = (out / script).read_bytes() if script else b""
        return subprocess.run(
            command, input=fed, cwd=out, env=self._environment, capture_output=True, timeout=60
        )


def test_the_readmes_ssh_commands_work_on_one_unit_after_another(shell):
    require("ssh")
    script_for(shell, "ap1")
    loader = BootLoader(shell, "0.33")
    shell.install("reboot", "")
    lines = re.findall(r"^\$ (ssh .*)", (FOLDER / "README.md").read_text(), re.MULTILINE)
    with closing(Sshd(shell)) as sshd:
        terminal = Terminal(shell, sshd)
        models = []
        for line in [lines[0], *lines]:
            done = terminal.run(line)
            assert done.returncode == 0, (line, done.stderr)
            models.append(loader.boot())
        assert models[:3] == ["two-channel", "two-channel", "stock"]
        assert not terminal.known_hosts.exists()

        first, second = (terminal.run("ssh root@pluto reboot") for _ in range(2))
        assert first.returncode == 0
        assert b"HOST IDENTIFICATION HAS CHANGED" in second.stderr


def test_the_ssh_settings_reach_each_unit_and_loosen_nothing_for_other_hosts(shell):
    require("ssh")
    folder = shell.firmware(all_on(room(), "pluto"))

    def settings(host):
        """`ssh -G` prints what it would use, and connects to nothing."""
        command = ["ssh", "-G", "-F", folder / "ssh_config", host]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return dict(line.split(" ", 1) for line in lines.splitlines())

    assert settings("new-pluto")["hostname"] == "192.168.2.1"
    address = re.search(r"ipaddr = (\S+)", (folder / "ap2" / "config.txt").read_text())[1]
    assert settings("rfloc-ap2")["hostname"] == address
    for other in ("example.org", "192.168.2.1", "rfloc-elsewhere"):
        assert settings(other)["stricthostkeychecking"] == "ask"
        assert "known_hosts" in settings(other)["userknownhostsfile"]
