"""Scores, against errors that are known by construction."""

import math

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image

from rfloc.analysis.evaluation import evaluate
from rfloc.analysis.evaluation_plot import plot_evaluation
from rfloc.files.tables.positions import FixWriter, TruthRow, TruthWriter
from rfloc.records.fix import Fix
from rfloc.site.area import Area
from rfloc.site.schema import Clock
from rfloc.site.template import site_text
from tests.files.common import refusal, rfloc
from tests.sites import corridor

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


def walked(times_s, ue="ue0"):
    """Along y = 5 m, at 1 m/s."""
    return [TruthRow(time_s, ue, 2 + time_s, 5, 1.5) for time_s in times_s]


def exact(times_s):
    return [fix(row.time_s, row.x_m, row.y_m) for row in walked(times_s)]


@pytest.mark.parametrize("truth_hz", [8, 10, 12, 30, 100, 240])
@pytest.mark.parametrize("fix_hz", [3, 10, 50])
def test_truth_at_its_own_rate_is_interpolated_and_only_real_gaps_are_missed(truth_hz, fix_hz):
    site = corridor(clock=Clock(epoch_rate_hz=fix_hz))
    truth, times_s = walked(np.linspace(0, 10, 10 * truth_hz + 1)), np.arange(0.037, 10, 1 / fix_hz)
    whole = evaluate(exact(times_s), truth, site)
    assert whole.fixed_share > 0.985
    assert whole.p90_m < 0.014
    holed = evaluate(exact(times_s[(times_s < 2) | (times_s > 5)]), truth, site)
    assert holed.fixed_share == pytest.approx(0.7, abs=0.025)


def test_a_slower_log_than_the_sites_epochs_sets_its_own_rate_against_dense_truth(caplog):
    fixes = exact(np.arange(0, 10.1, 0.5))
    assert evaluate(fixes, walked(np.linspace(0, 10, 1001)), corridor()).fixed_share == 1
    assert "due every 0.5 s" in caplog.text
    assert evaluate(fixes, walked(np.linspace(0, 10, 101)), corridor()).fixed_share == 21 / 101
    assert "set clock.epoch_rate_hz = 2" in caplog.text


def test_few_fixes_at_random_and_fixes_that_stop_are_no_slower_rate():
    truth, times_s = walked(np.linspace(0, 20, 2001)), np.linspace(0, 20, 201)
    lucky = np.random.default_rng(0).choice(times_s, 20, replace=False)
    assert evaluate(exact(lucky), truth, corridor()).fixed_share == pytest.approx(0.1, abs=0.005)
    stopped = evaluate(exact(times_s[:101]), truth, corridor())
    assert (stopped.fixed_share, stopped.beyond) == (101 / 201, 100)
    assert evaluate([], truth, corridor()).errors_m.size == 201


def test_lost_frames_and_a_mistyped_id_are_no_missed_epochs(caplog):
    times_s = np.linspace(0, 10, 1001)
    truth = walked(times_s[(times_s < 3.05) | (times_s > 4.05)]) + walked([5.005], "eu0")
    result = evaluate(exact(times_s[::10]), truth, corridor())
    assert (result.fixed_share, result.unmatched) == (1, 10)
    assert '"eu0" in 1 of' in caplog.text
    assert 'did you mean "ue0"' in refusal(evaluate, exact([0]), walked([0], "eu0"), corridor())


def test_truth_in_another_unit_is_named(caplog):
    evaluate(exact([0]), [TruthRow(0, "ue0", 2000, 5000, 1500)], corridor())
    assert "--column x_mm" in caplog.text


def test_height_is_scored_only_where_it_is_estimated_and_known():
    truth = [*walked([0, 1]), TruthRow(2, "ue0", 4, 5, math.nan)]
    fixes = [replace(each, z_m=1.2) for each in exact([0, 1, 2])]
    assert "height" not in evaluate(fixes, truth).summary()
    result = evaluate([fixes[0], *(replace(f, z_variance_m2=0.1) for f in fixes[1:])], truth)
    assert result.height_errors_m == pytest.approx([-0.3])
    assert "height (z)       median 0.300 m" in result.summary()


def test_the_plot_draws_the_floors_outline():
    corners_m = ((0, 0), (30, 0), (30, 20), (28, 20), (28, 6), (0, 6))
    site = corridor(area=Area(outline_m=corners_m))
    (floor,) = plot_evaluation(evaluate(exact([0]), walked([0]), site), site).axes[0].patches
    assert np.array_equal(floor.get_xy()[:-1], corners_m)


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
