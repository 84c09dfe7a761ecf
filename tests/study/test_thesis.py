"""The monograph's study: its scene, its published figures, and its tables and plots."""

import numpy as np
from msgspec.structs import replace

from rfloc.study.experiment import Result
from rfloc.study.thesis import SETTINGS, Setting, thesis_site, thesis_study, thesis_summary
from rfloc.study.thesis_plot import plot_thesis
from rfloc.study.trial import Score, Trial, run_trial


def scores(setting, method, seeds, epochs):
    site = thesis_site(setting)
    sites = [replace(site, simulation=replace(site.simulation, seed=n)) for n in range(seeds)]
    return [each for site in sites for each in run_trial(Trial(site, (method,), "random", epochs))]


def test_the_scene_of_its_code_gives_about_its_published_9_m():
    errors_m = [score.error_m for score in scores(Setting("power"), "thesis-lls", 8, 10)]
    assert 7 < np.quantile(errors_m, 0.9) < 13


def test_its_ranges_are_fine_at_5_ghz_and_random_at_28():
    def median_m(carrier_ghz):
        found = scores(Setting("carrier", carrier_ghz=carrier_ghz), "thesis-lls", 1, 8)
        return np.median([score.range_error_m for score in found])

    assert median_m(5) < 4.16 / 2  # half a tap
    assert median_m(28) > 100


def test_each_figure_and_row_shows_its_own_case():
    study = thesis_study(quick=False)
    assert study.seeds * study.epochs == 400
    assert [case.site.aps[0].antennas for case in study.cases] == [s.antennas for s in SETTINGS]
    results = [
        Result(case.labels, method, [(0, Score(method, 0, "ue0", 0, 0, error_m, error_m))])
        for case in study.cases
        for rank, method in enumerate(study.methods)
        for error_m in [case.site.aps[0].antennas + case.site.simulation.tx_power_dbm + rank]
    ]
    rows = {
        (
            row["experiment"],
            row["antennas"],
            row["tx_power_dbm"],
            row["subcarriers"],
            row["method"],
        ): (
            row["p90_m"],
            row["published_p90_m"],
        )
        for row in thesis_summary(results)
    }
    assert rows["power", "25", "19", "600", "thesis-nls"] == ("45.000", "10.02")
    assert rows["subcarriers", "1", "30", "960", "thesis-lls"] == ("31.000", "8.5")
    assert rows["power", "60", "30", "600", "default"] == ("92.000", "")

    figures = dict(plot_thesis(results))
    assert list(figures) == ["power", "power-cdf", "subcarriers", "carrier", "scene"]
    curves = [list(line.get_ydata()) for line in figures["power"].axes[-1].lines]
    assert [79, 85, 90] in curves
    assert [9.22, 9.12, 9.22] in curves
