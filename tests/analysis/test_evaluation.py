"""Scores, against errors that are known by construction."""

import math

import numpy as np
import pytest
from PIL import Image

from rfloc.analysis.evaluation import evaluate
from rfloc.files.tables.positions import FixWriter, TruthRow, TruthWriter
from rfloc.records.fix import Fix
from rfloc.site.template import site_text
from tests.files.common import refusal, rfloc

ROUND = ((1.0, 0.0), (0.0, 1.0))


def fix(time_s, x_m, y_m, ue="ue0", covariance_m2=ROUND):
    return Fix(time_s, ue, x_m, y_m, 1.5, covariance_m2, ())


def test_gaussian_errors_give_their_textbook_figures():
    covariance_m2 = ((4.0, 1.0), (1.0, 1.0))
    errors_m = np.random.default_rng(0).multivariate_normal([0, 0], covariance_m2, 5000)
    truth = [TruthRow(i / 10, "ue0", 0.0, i / 100, 1.5) for i in range(5000)]
    fixes = [
        fix(row.time_s + 0.01, dx, row.y_m + dy, covariance_m2=covariance_m2)
        for row, (dx, dy) in zip(truth, errors_m, strict=True)
    ]
    result = evaluate(fixes, truth)
    assert result.ellipse_share == pytest.approx(0.95, abs=0.01)
    assert result.along_m(0.9) == pytest.approx(1.645, rel=0.05)  # the walk runs along y
    assert result.across_m(0.5) == pytest.approx(2 * 0.674, rel=0.05)


def test_a_fix_counts_once_for_its_own_ue_and_epoch():
    truth = [TruthRow(time_s, ue, 0, 0, 1.5) for time_s in (0.1, 0.0) for ue in ("ue0", "ue1")]
    fixes = [fix(0.03, 9, 9), fix(0.01, 3, 4), fix(0.099, 0, 1, "UE1"), fix(0.3, 0, 0)]
    result = evaluate(fixes, truth)
    assert result.errors_m.tolist() == [math.inf, 1, 5, math.inf]
    assert (result.fixed_share, result.median_m, result.p90_m, result.unmatched) == (0.5, 3, 4.6, 2)


def test_no_fixes_score_nothing_and_another_clock_is_named():
    truth = [TruthRow(0, "ue0", 0, 0, 1.5)]
    assert evaluate([], truth).summary() == "epochs fixed     0 of 1 (0.0%)"
    assert "same clock" in refusal(evaluate, [fix(3600, 0, 0)], truth)


def test_the_command_prints_and_plots(tmp_path):
    site, fixes, truth, plot = (tmp_path / n for n in ("s.toml", "f.csv", "t.csv", "plot.png"))
    site.write_text(site_text("pluto"))
    name = r"$\bad{$"  # not a formula for Matplotlib
    with FixWriter(fixes) as fix_table, TruthWriter(truth) as truth_table:
        fix_table.write(fix(0, 5.3, 5.4, name))
        for time_s in (0, 1):
            truth_table.write(TruthRow(time_s, name, 5, 5, 1.5))
    printed = rfloc("evaluate", site, fixes, "--truth", truth, "-o", plot)
    for words in ("1 of 2 (50.0%)", "median 0.500 m", "(x)      median 0.300", "ellipse   100.0%"):
        assert words in printed
    assert np.asarray(Image.open(plot)).std() > 10
