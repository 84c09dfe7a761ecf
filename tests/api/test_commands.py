from pathlib import Path

import numpy as np
import pytest

import rfloc

SAMPLES = Path(__file__).parents[1] / "samples"


def test_from_a_survey_to_scored_fixes(tmp_path, caplog):
    example = Path(__file__).parents[2] / "calibration" / "example"
    site = rfloc.load_site(example / "site.toml")
    rfloc.simulate(site, tmp_path / "survey", "survey")
    rfloc.calibrate(site, tmp_path / "survey", example / "survey.csv").save(tmp_path / "c.json")
    (warning,) = caplog.messages
    assert "the point [1.2074, 2.6288, 1.2]" in warning

    truth = rfloc.simulate(site, tmp_path / "walk", epochs=10)
    fixes = rfloc.replay(site, tmp_path / "walk", rfloc.load_calibration(site, tmp_path / "c.json"))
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


FOLDER = SAMPLES / "files-v1"
SITE = rfloc.load_site(FOLDER / "site.toml")
IQ = np.ones((2, rfloc.snapshot_samples(SITE)), np.complex64)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: rfloc.replay("site.toml", "walk"), "site is of the type str.*load_site"),
        (lambda: rfloc.load_calibration(FOLDER, SITE), "site is of the type PosixPath"),
        (lambda: rfloc.replay(SITE, "walk", "c.json"), "calibration is of the type str"),
        (lambda: rfloc.evaluate(SITE, "truth.csv", []), "truth is of the type list"),
        (lambda: rfloc.save_fixes("fixes.csv", []), "give the fixes first"),
        (lambda: rfloc.Positioner(SITE).locate([IQ]), "a dict of Snapshot"),
        (lambda: rfloc.Positioner(SITE).locate({"ap0": IQ}), "wrap it in rfloc.Snapshot"),
        (lambda: rfloc.Snapshot(IQ.real, 0), "iq is of the type float32"),
        (lambda: rfloc.Snapshot([[1j]], 0), "iq is of the type list"),
        (lambda: rfloc.Snapshot(IQ, 1.7e18), "time_ns is 1.7e.18; give an integer"),
        (lambda: rfloc.Snapshot(IQ, 0, 5e16), "counter is 5e.16; give an integer"),
    ],
)
def test_a_notebooks_slips_are_named(slip, words):
    with pytest.raises(rfloc.RflocError, match=words):
        slip()


def test_numpy_integers_serve_as_times():
    assert type(rfloc.Snapshot(IQ, np.int64(1), np.uint32(2)).counter) is int


@pytest.mark.parametrize("step_ns", [0, 1])
def test_a_tracker_refuses_a_time_that_stands_still_or_is_in_seconds(step_ns):
    tracking, alone = rfloc.Positioner(SITE), rfloc.Positioner(SITE, track=False)
    first, second = ({"ap0": rfloc.Snapshot(IQ, n * step_ns, 0)} for n in range(2))
    assert tracking.locate(first) == alone.locate(first) == alone.locate(second) == ()
    with pytest.raises(rfloc.RflocError, match="track=False"):
        tracking.locate(second)


def test_the_cause_of_no_fix_is_logged_once(caplog):
    positioner = rfloc.Positioner(SITE)
    for time_ns in (0, 10**8):
        positioner.locate({"ap0": rfloc.Snapshot(0 * IQ, time_ns, 0)})
    assert [line.partition(";")[0] for line in caplog.messages] == [
        "ap0: heard no transmitter",
        "ue0: no fix: not heard by any AP",
    ]


def test_other_headings_are_mapped_as_on_the_command_line(tmp_path):
    for name, heading in (("ranges.csv", "range_m"), ("truth.csv", "x_m")):
        (tmp_path / name).write_text((FOLDER / name).read_text().replace(heading, "value"))
    fixes = rfloc.solve(SITE, tmp_path / "ranges.csv", columns=["range=value"])
    assert rfloc.evaluate(SITE, fixes, tmp_path / "truth.csv", columns=["x=value"]).p90_m < 0.1


def test_ranges_that_were_polled_in_turn_give_a_fix(tmp_path, caplog):
    rows = [f"{1 + n / 200},ue0,ap{n},11" for n in range(4)]
    (tmp_path / "r.csv").write_text("\n".join(["time_s,ue,ap,range_m", *rows]))
    (fix,) = rfloc.solve(SITE, tmp_path / "r.csv")
    assert (fix.x_m, fix.y_m) == pytest.approx((10, 5), abs=0.1)
    assert "taken as one epoch" in caplog.text


def test_saved_fixes_score_as_they_did(tmp_path):
    fixes = list(rfloc.solve(SITE, FOLDER / "ranges.csv"))
    rfloc.save_fixes(fixes, tmp_path / "f.csv")
    before, after = (
        rfloc.evaluate(SITE, each, FOLDER / "truth.csv") for each in (fixes, tmp_path / "f.csv")
    )
    assert after.errors_m == pytest.approx(before.errors_m, abs=1e-4)


def test_scoring_the_wrong_things_is_warned_of(tmp_path, caplog):
    (tmp_path / "far.csv").write_text("time_s,ue,x_m,y_m,z_m\n1,ue0,4000,5000,1\n")
    rfloc.evaluate(SITE, iter([]), tmp_path / "far.csv")
    rfloc.evaluate(SITE, FOLDER / "truth.csv", FOLDER / "fixes.csv")
    spent, far, swapped = caplog.messages
    assert "no fixes to score" in spent
    assert "100% of the truth's rows lie outside" in far
    assert "is a table of fixes" in swapped


def test_a_log_of_another_site_is_warned_of_and_its_own_is_not(tmp_path, caplog):
    assert list(rfloc.solve(SITE, FOLDER / "reports.jsonl"))
    assert "differs" not in caplog.text
    text = (FOLDER / "site.toml").read_text()
    (tmp_path / "site.toml").write_text(text.replace("[20.0, 0.0, 3.0]", "[22.0, 0.0, 3.0]"))
    list(rfloc.solve(rfloc.load_site(tmp_path / "site.toml"), FOLDER / "reports.jsonl"))
    assert "a site that differs in: ap\n" in caplog.text
