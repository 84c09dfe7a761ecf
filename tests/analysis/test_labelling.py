"""True positions on links and channels, which change nothing else."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rfloc
from rfloc.analysis.evaluation import evaluate
from rfloc.analysis.labelling import Labeller, true_places_m
from rfloc.files.labels import LABELS
from tests.analysis.test_evaluation import exact, walked
from tests.files.common import VERSION_1, refusal
from tests.files.common import rfloc as command
from tests.sites import corridor

SITE, RECORDING = VERSION_1 / "site.toml", VERSION_1 / "recording"
REPLAY, SOLVE = ("replay", SITE, RECORDING), ("solve", SITE, VERSION_1 / "ranges.csv")


@pytest.fixture(autouse=True)
def _truth(tmp_path, monkeypatch):
    """Of the first of the recording's two epochs."""
    monkeypatch.chdir(tmp_path)
    Path("truth.csv").write_text("time_s,ue,east,y_m,z_m\n1767225600,ue0,700,2,1")


@pytest.mark.parametrize("truth_hz", [0.5, 1, 10, 12, 100])
@pytest.mark.parametrize("late_s", [0.004, 0.037])
def test_labels_are_the_truth_that_evaluate_uses(truth_hz, late_s):
    rows_s, times_s = np.arange(1, 9, 1 / truth_hz), np.arange(late_s, 10, 0.1).tolist()
    truth = walked(rows_s[(rows_s < 4.2) | (rows_s > 4.9)])
    scored = evaluate(exact(times_s), truth, corridor())
    places_m = true_places_m(corridor(), truth, times_s, ["ue0"] * 100)
    known = ~np.isnan(places_m[:, 0])
    assert 0 < known.sum() == 100 - scored.unmatched < 100
    assert np.array_equal(places_m[known, :2], scored.truth_m[np.isfinite(scored.errors_m)])


def test_each_ue_gets_its_own_label():
    truth = [*walked([0]), walked([3], "ue1")[0]._replace(time_s=0)]
    places_m = true_places_m(corridor(ues=3), truth, [0, 0, 0], ["ue1", "ue2", "ue0"])
    np.testing.assert_array_equal(places_m[:, 0], [5, np.nan, 2])


def test_epochs_without_truth_take_no_memory_and_another_clock_is_refused_at_once():
    labeller = Labeller(corridor(), walked([0, 9999]))
    tracemalloc.start()
    for epoch in range(2000):
        labeller.add(epoch / 10, "ue0")
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 2000 * 8
    assert "same clock" in refusal(Labeller(corridor(), walked([0])).add, 1.7e9, "ue0")


def test_labels_reach_the_files_and_no_estimator(caplog):
    truth = "--truth", "truth.csv", "--column", "x_cm=east"
    for name, flags in (("plain", ()), ("labelled", truth)):
        links, channels = f"{name}.csv", f"{name}.npz"
        command(*REPLAY, "-o", f"{name}.0", "--links", links, "--channels", channels, *flags)
        command("solve", SITE, links, "-o", f"{name}.1", "--links", f"{name}-1.csv", *flags)
        command("solve", SITE, channels, "-o", f"{name}.2", "--links", f"{name}-2.csv", *flags)
    for run in range(3):
        assert Path(f"labelled.{run}").read_text() == Path(f"plain.{run}").read_text()
        assert len(pd.read_csv(f"labelled.{run}")) == 2
    assert "1 of the UEs' 2 epochs have no truth" in caplog.text

    site = rfloc.load_site(SITE)
    channels = rfloc.read_channels(site, "plain.npz")
    table = rfloc.as_table(channels, site=site, truth="truth.csv", columns=["x_cm=east"])
    links = [pd.read_csv(f"labelled{run}.csv") for run in ("", "-1", "-2")]
    with np.load("labelled.npz") as labelled, np.load("plain.npz") as plain:
        assert set(labelled) - set(plain) == set(LABELS)
        for each in (table, labelled, *links):
            places_m = np.transpose([each[name] for name in LABELS])
            np.testing.assert_array_equal(places_m, [[7, 2, 1]] * 4 + [[np.nan] * 3] * 4)
    assert links[0].drop(columns=[*LABELS]).equals(pd.read_csv("plain.csv"))


@pytest.mark.parametrize(
    ("start", "flags", "cause"),
    [
        (REPLAY, "--truth truth.csv", "nothing to label"),
        (SOLVE, "--truth truth.csv", "nothing to label"),
        (REPLAY, "--column x=east", "give --truth too"),
        (SOLVE, "--truth truth.csv --column x_cm=east --links truth.csv", "also an input"),
        (SOLVE, "--truth later.csv --links links.csv -o fixes.csv", "same clock"),
        (SOLVE, "--truth odd.csv --links links.csv", "rename those headings"),
    ],
)
def test_slips_are_named_and_write_nothing(start, flags, cause):
    Path("later.csv").write_text("time_s,ue,x_m,y_m\n1767229200,ue0,7,2")
    Path("odd.csv").write_text("when,ue,x_m,y_m\n1767225600,ue0,7,2")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in refusal(command, *start, *flags.split())
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
