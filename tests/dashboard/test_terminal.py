"""`rfloc status`, and the client that the manual shows."""

import io
import re
import subprocess
import sys
from pathlib import Path

import pytest
from msgspec.structs import replace
from rich.console import Console

from bench.cluster import free_network, write_site
from rfloc.base.errors import RflocError
from rfloc.cli import status as command
from rfloc.dashboard.server import Dashboard
from rfloc.dashboard.terminal import status_view
from rfloc.records.report import Trouble
from rfloc.records.status import CPU_NODE, ApStatus, NodeTrouble
from tests.dashboard.scenes import walking
from tests.sites import corridor

SITE = corridor(ues=2)
MANUAL = Path(__file__).parents[2] / "docs" / "page.md"


def printed(status, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    console = Console(file=file, width=80)
    console.print(status_view(SITE, status, console))
    file.seek(0)
    return file.read()


@pytest.mark.parametrize(("encoding", "peak"), [("utf-8", "█"), ("ascii", "#")])
def test_every_figure_fits_in_80_columns(encoding, peak):
    text = printed(walking(SITE, 12), encoding)
    rows = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line.strip()}
    *figures, response = rows["ap3"]
    assert figures == ["ok", "10.0", "-31.5", "24.0", "+1.2", "ms", "3"]
    assert (len(response), response.index(peak)) == (24, 4)
    assert rows["ue1"] == [
        "1.20",
        "3.00",
        "1.50",
        "1.22",
        "1.0",
        "10.0",
        "4",
    ]  # 2.448 sigma of 0.5 m
    assert "all radios simulated" in text


def test_a_trouble_comes_with_its_remedy_and_cannot_steer_the_terminal():
    down = ApStatus("[red]ap0", "down", Trouble("gone\x1b[2J", "plug it in"))
    text = printed(
        replace(walking(SITE, 0), aps=(down, replace(down, id="ap1")), drops={"late": 4})
    )
    assert "[red]ap0, ap1: gone?[2J; plug it in" in text
    assert "0 of 2 APs ok; 2 fixes; dropped: 4 late" in text


def test_the_troubles_of_every_kind_of_node_are_listed():
    nodes = CPU_NODE, "beacon0", "ue1"
    troubles = tuple(NodeTrouble(node, "its disk is full", "make room") for node in nodes)
    text = printed(replace(walking(SITE, 0), troubles=troubles))
    assert text.endswith("CPU node, beacon0, ue1: its disk is full; make room\n")


def test_with_no_cpu_it_fails_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "PATIENCE_S", 0.1)
    with pytest.raises(RflocError, match=r"no CPU node answers at tcp://.*start `rfloc up"):
        command.status(write_site(corridor(network=free_network()), tmp_path / "site.toml"))


def test_the_manuals_client_runs_without_rfloc():
    code = re.search(r"```text\n(import json.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1]
    with Dashboard(SITE, "127.0.0.1", 0) as dashboard:
        dashboard.publish(walking(SITE, 1))
        code = code.replace("http://127.0.0.1:5780", dashboard.url.rstrip("/"))
        isolated = [sys.executable, "-I", "-S", "-c", code]
        with subprocess.Popen(isolated, stdout=subprocess.PIPE, text=True, env={}) as client:
            try:
                lines = [client.stdout.readline() for _ in range(2)]
                dashboard.publish(walking(SITE, 2))
                lines += [client.stdout.readline()]
            finally:
                client.kill()
    assert lines == ["ue0 0.1 2.0\n", "ue1 0.1 3.0\n", "ue0 0.2 2.0\n"]
