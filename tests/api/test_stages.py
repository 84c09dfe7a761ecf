"""Snapshots, channels, links and fixes from Python, and what a notebook gets wrong."""

import inspect

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

import rfloc
from bench.cluster import free_network
from rfloc.files.channels.layout import origin_factors
from tests.files.common import VERSION_1, refusal
from tests.files.common import rfloc as command

SITE = rfloc.load_site(VERSION_1 / "site.toml")
RECORDING = VERSION_1 / "recording"


def test_snapshots_are_the_recordings_samples_and_feed_a_positioner():
    epochs = list(rfloc.read_snapshots(SITE, RECORDING))
    stored = np.fromfile(RECORDING / "ap0.sigmf-data", np.complex64).reshape(-1, 2).T
    assert np.array_equal(np.hstack([epoch["ap0"].iq for epoch in epochs]), stored)
    positioner = rfloc.Positioner(SITE)
    fixes = [fix for epoch in epochs for fix in positioner.locate(epoch)]
    assert fixes == list(rfloc.replay(SITE, RECORDING))


def test_tables_equal_the_files_that_the_command_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = "-o", "fixes.csv", "--links", "links.csv", "--channels", "c.npz"
    command("replay", VERSION_1 / "site.toml", RECORDING, *outputs)
    for name, read in (("fixes.csv", rfloc.replay), ("links.csv", rfloc.read_links)):
        ours = pd.DataFrame(rfloc.as_table(read(SITE, RECORDING))).replace("", np.nan)
        pd.testing.assert_frame_equal(ours, pd.read_csv(name), check_dtype=False, atol=0.01)

    for source in (RECORDING, "c.npz"):
        table = rfloc.as_table(rfloc.read_channels(SITE, source))
        factors = [*map(origin_factors, table["frequency_hz"], table["origin_s"])]
        table["response"] = table["response"] * np.array(factors)[:, None]
        with np.load("c.npz") as file:
            for name, column in table.items():
                np.testing.assert_array_equal(column, file[name])


def test_a_sweep_has_a_row_for_each_case_method_and_place():
    vary = {"ap.antennas": np.array([1, 2])}
    scores = pd.DataFrame(
        rfloc.sweep(SITE, vary, method=["default", "thesis-lls"], seeds=1, epochs=2)
    )
    worst_m = scores.groupby(["method", "ap.antennas"]).error_m.max()
    assert len(scores) == 8
    assert worst_m["default"].max() < 0.3 < worst_m["thesis-lls"].min()


def test_waiting_for_a_site_that_is_not_running_ends_with_its_address():
    site = replace(SITE, network=free_network())
    assert site.network.fixes in refusal(next, rfloc.live_fixes(site, timeout_s=0.05))


def good_arguments(folder):
    fixes, truth = VERSION_1 / "fixes.csv", VERSION_1 / "truth.csv"
    paths = {"recording": RECORDING, "source": RECORDING, "ranges": VERSION_1 / "ranges.csv"}
    paths |= {"folder": folder / "new", "path": folder / "new", "truth": truth}
    others = {"evaluation": rfloc.evaluate(SITE, fixes, truth), "tx_id": "ue0"}
    return paths | others | {"site": SITE, "fixes": [], "links": [], "items": []}


CALLS = [name for name in rfloc.__all__ if name.islower() or name == "Positioner"]


@pytest.mark.parametrize("name", sorted(set(CALLS) - {"paths_from_grid"}))
def test_every_argument_of_the_wrong_kind_is_named_at_the_call(tmp_path, name):
    call, good = getattr(rfloc, name), good_arguments(tmp_path)
    parameters = inspect.signature(call).parameters
    needed = {key: good[key] for key, each in parameters.items() if each.default is each.empty}
    for key in parameters:
        for wrong in (object(), [{"time_s": 0}], 2.5j):
            assert key in refusal(call, **needed | {key: wrong})
    assert not list(tmp_path.iterdir())
