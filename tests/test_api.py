from pathlib import Path

import pytest

import rfloc

SAMPLES = Path(__file__).parent / "samples"


def test_from_a_survey_to_scored_fixes(tmp_path, caplog):
    example = Path(__file__).parents[1] / "calibration" / "example"
    site = rfloc.load_site(example / "site.toml")
    rfloc.simulate(site, tmp_path / "survey", "survey")
    rfloc.calibrate(site, tmp_path / "survey", example / "survey.csv").save(tmp_path / "c.json")
    (warning,) = caplog.messages
    assert "the point [1.2074, 2.6288, 1.2]" in warning

    truth = rfloc.simulate(site, tmp_path / "walk", epochs=10)
    fixes = rfloc.replay(site, tmp_path / "walk", rfloc.load_calibration(tmp_path / "c.json", site))
    result = rfloc.evaluate(site, fixes, truth)
    assert result.fixed_share == 1
    assert result.p90_m < 0.6


def test_ranges_are_solved_and_a_table_of_fixes_is_scored():
    folder = SAMPLES / "files-v1"
    site = rfloc.load_site(folder / "site.toml")
    for fixes in (rfloc.solve(site, folder / "ranges.csv", track=False), folder / "fixes.csv"):
        assert rfloc.evaluate(site, fixes, folder / "truth.csv").p90_m < 0.5


def test_mistakes_are_rfloc_errors_with_a_suggestion():
    site = rfloc.load_site(SAMPLES / "files-v1" / "site.toml")
    with pytest.raises(rfloc.RflocError, match='did you mean "thesis-lls"'):
        rfloc.Positioner(site, method="thesis_lls")
    with pytest.raises(rfloc.RflocError, match='no AP "app0"; did you mean "ap0"'):
        rfloc.Positioner(site).locate({"app0": None})
    with pytest.raises(rfloc.RflocError, match=r"has the shape \(5000,\)"):
        rfloc.Positioner(site).locate(
            {"ap0": rfloc.Snapshot(rfloc.transmit_cycle(site, "ue0")[:5000], 0, 0)}
        )
