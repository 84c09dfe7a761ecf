"""Several tables against one truth: their names, their numbers and their curves."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rfloc import plot_evaluation
from rfloc.analysis.comparison import compare, table_names
from rfloc.site.load import load_site
from tests.files.common import VERSION_1, refusal, rfloc

SITE = load_site(VERSION_1 / "site.toml")
EVALUATE = "evaluate", VERSION_1 / "site.toml", "--truth", "truth.csv"


@pytest.fixture(autouse=True)
def _tables(tmp_path, monkeypatch):
    """In epoch n of ten, a fix is n + 1 decimetres off. `picky` skips the worst four."""
    monkeypatch.chdir(tmp_path)
    for name, epochs, step_m in (("truth", 10, 0), ("steady", 10, 0.1), ("picky", 6, 0.1)):
        rows = (f"{2 * n},ue0,{3 + step_m * (n + 1)},4" for n in range(epochs))
        Path(f"{name}.csv").write_text("\n".join(["time_s,ue,x_m,y_m", *rows]))
    Path("links.csv").write_text(f"time_s,ue,ap,range_m\n0,ue0,ap0,{math.hypot(5, 1.5) + 0.25}")


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("a/x.csv b/y.csv", "x y"),
        ("r/a/x.csv r/b/x.csv y.csv", "a/x b/x y"),
        ("x.csv x.txt", "x.csv x.txt"),
        ("x.csv a/x.csv", "x.csv a/x"),
    ],
)
def test_names_are_short_and_unique(paths, names):
    assert table_names([*map(Path, paths.split())]) == names.split()


def test_skipping_hard_epochs_wins_only_over_the_fixes():
    printed = rfloc(*EVALUATE, "steady.csv", "picky.csv", "links.csv", "--csv", "scores.csv")
    rows = [" ".join(line.split()) for line in printed.splitlines()]
    assert "steady 10 1.000 0.550 0.910 0.550 0.910 -" in rows
    assert "picky 10 0.600 0.350 0.550 0.550 inf -" in rows
    assert "links ap0 1 0.250 0.000 0.250 -" in rows
    scores = pd.read_csv("scores.csv")
    assert scores.table.tolist() == ["steady", "picky", "links", "links"]
    np.testing.assert_allclose(scores.all_p90_m, [0.91, np.inf, np.nan, np.nan])
    np.testing.assert_allclose(scores.range_bias_m, [np.nan, np.nan, 0.25, 0.25])


def test_a_curve_ends_at_its_share_of_fixes_and_the_bound_is_that_of_gaussian_errors():
    fixes = compare(SITE, [Path("steady.csv"), Path("picky.csv")], Path("truth.csv")).fixes
    bounds_m = np.array([0.01, 0.04, 0.04, np.inf])
    figure = plot_evaluation(SITE, fixes, bounds_m=bounds_m)
    steady, picky, bound = figure.axes[0].lines
    assert (steady.get_ydata()[-1], picky.get_ydata()[-1]) == (1, 0.6)
    assert (picky.get_label(), bound.get_linestyle()) == ("picky (60% fixed)", "--")
    assert figure.axes[0].get_xlim()[0] < 0.01
    drawn_m = np.hypot(*np.random.default_rng(0).normal(size=(2, 5000, 4))) * bounds_m / 2**0.5
    expected = [np.mean(drawn_m < radius_m) for radius_m in bound.get_xdata()]
    assert bound.get_ydata() == pytest.approx(expected, abs=0.01)
    assert "is empty" in refusal(plot_evaluation, SITE, {})


def test_a_doubt_about_the_truth_is_said_once(caplog):
    Path("truth.csv").write_text("time_s,ue,x_m,y_m\n0,ue0,3000,4000")
    rfloc(*EVALUATE, "steady.csv", "picky.csv")
    assert caplog.text.count("--column x_mm") == 1


def test_links_alone_are_drawn_by_ap():
    (axes,) = compare(SITE, [Path("links.csv")], Path("truth.csv")).plot(SITE).axes
    (line,) = axes.lines
    assert (line.get_label(), line.get_xdata()[0]) == ("ap0", pytest.approx(0.25))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("steady.csv steady.csv", "given twice"),
        ("steady.csv late.csv", "late.csv: no fix has truth"),
        ("odd.csv", "lacks ap.* rename those headings"),
        ("steady.csv --csv truth.csv", "also an input"),
        ("--csv picky.csv steady.csv", "no table of scores"),
        ("steady.csv --csv a.png -o a.png", "would both write"),
    ],
)
def test_slips_are_named_and_lose_nothing(arguments, cause):
    Path("late.csv").write_text("time_s,ue,x_m,y_m\n99,ue0,3,4")
    Path("odd.csv").write_text("time_s,ue,radio,range_m\n0,ue0,ap0,4")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert re.search(cause, refusal(rfloc, *EVALUATE, *arguments.split()))
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
