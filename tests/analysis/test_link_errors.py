"""Each AP's scores, against errors that are known by construction."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

import rfloc
from rfloc.analysis.link_errors import link_errors
from rfloc.analysis.scores import link_scores
from rfloc.files.tables.positions import TruthRow
from rfloc.records.link import LinkEstimate
from rfloc.site.schema import Ap
from tests.files.common import VERSION_1, refusal
from tests.sites import corridor

PLACE_M = 12.0, 3.0, 1.5
TRUTH = [TruthRow(0.0, "ue0", *PLACE_M)]


def link(ap, range_m=math.nan, cosine=math.nan, time_s=0.0, sigmas=(math.nan, math.nan)):
    return LinkEstimate(time_s, "ue0", ap, range_m, sigmas[0], cosine, sigmas[1], *[math.nan] * 3)


def test_gaussian_errors_give_their_textbook_figures():
    site, rng = corridor(mode="shared"), np.random.default_rng(0)
    truth = [TruthRow(float(time_s), "ue0", 10, 4, 0) for time_s in range(2000)]  # 5 m from ap1
    links = [
        link("ap1", rng.normal(5.2, 0.1), rng.normal(0, 0.02), row.time_s, (0.1, 0.02))
        for row in truth
    ]
    scores, _ = link_scores(link_errors(links, truth, site))
    expected = {"ranges": 2000, "range_bias_m": 0.2, "range_spread_m": 0.1}
    expected |= {"range_p90_m": 0.2 + 0.1282, "range_held_share": 0.484, "angles": 2000}
    expected |= {"angle_spread_deg": 1.146, "angle_p90_deg": 1.885, "angle_held_share": 0.95}
    assert scores.pop("ap") == "ap1"
    assert abs(scores.pop("angle_bias_deg")) < 0.1
    assert scores == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("mode", "left_m"), [("shared", -70), ("aps", 0), ("free", 0)])
def test_the_common_offset_goes_unless_the_clock_is_shared_and_an_echo_stays(mode, left_m):
    site, echoes_m = corridor(mode=mode), np.array([0, 0, 30, 0, 0, 0, 4, 0])
    links = [
        link(ap.id, math.dist(ap.position_m, PLACE_M) - 70 + echo_m)
        for ap, echo_m in zip(site.aps, echoes_m, strict=True)
    ]
    assert link_errors(links[::-1], TRUTH, site).range_m == pytest.approx(echoes_m + left_m)


def test_a_lone_range_is_not_scored_as_perfect(caplog):
    errors = link_errors([link("ap0", 9.0), link("ap1", cosine=0.1)], TRUTH, corridor(mode="free"))
    assert [row["ranges"] for row in link_scores(errors)] == [0, 0, 0]
    assert "1 ranges are not scored" in caplog.text


@pytest.mark.parametrize(
    ("elements_m", "facing_deg", "array"),
    [
        (((0.01, 0, 0), (-0.01, 0, 0)), 90, "ap"),
        (((0, 0.01, 0), (0, -0.01, 0)), 200, "ap"),
        (((0, 0, -0.01), (0, 0, 0.01)), 90, "ap"),  # upright
        (((-5, 0, 0), (3.01, 0, 0), (2.99, 0, 0)), 90, "ap/1"),  # a stripe's second array
    ],
)
def test_the_true_cosine_is_the_antennas_difference_in_path_length(elements_m, facing_deg, array):
    ap = Ap(id="ap", position_m=(8, 0, 3), facing_deg=facing_deg, elements_m=elements_m)
    first_m, last_m = (math.dist(np.add(ap.position_m, at), PLACE_M) for at in elements_m[-2:])
    seen = link(array, (first_m + last_m) / 2, (first_m - last_m) / 0.02)
    errors = link_errors([seen], TRUTH, replace(corridor(mode="shared"), aps=(ap,)))
    assert (*errors.range_m, *errors.angle_deg) == pytest.approx((0, 0), abs=1e-3)


def test_a_table_of_bearings_is_scored_counter_clockwise_from_the_facing(tmp_path):
    (tmp_path / "truth.csv").write_text("time_s,ue,x_m,y_m,z_m\n0,ue0,6,4,3")  # 45 left of ap1
    (tmp_path / "links.csv").write_text("time_s,ue,ap,angle_deg\n0,ue0,ap1,47")
    scores = rfloc.evaluate_links(corridor(), tmp_path / "links.csv", tmp_path / "truth.csv")
    assert scores["ap"].tolist() == ["ap1", "all"]
    assert scores["angle_bias_deg"] == pytest.approx([2, 2])


def test_links_from_free_space_are_nearly_right():
    site = rfloc.load_site(VERSION_1 / "site.toml")
    links = rfloc.read_links(site, VERSION_1 / "reports.jsonl")
    scores = rfloc.evaluate_links(site, links, VERSION_1 / "truth.csv")
    assert scores["angles"].tolist() == [2, 0, 0, 0, 2]
    assert scores["range_p90_m"].max() < 0.1
    assert scores["angle_p90_deg"][0] < 1


def test_an_angle_counts_without_a_cosine_and_degrees_as_a_cosine_are_named(caplog):
    truth = [TruthRow(0.0, "ue0", 10, 4, 3)]  # straight ahead of ap1
    links = [link("ap1")._replace(angle_deg=5.0), link("ap1", cosine=5.0)]
    assert link_errors(links, truth, corridor()).angle_deg == pytest.approx([5, 90])
    assert "1 cosines are not within" in caplog.text


def test_no_links_and_a_strange_ap_are_refused():
    assert "no links" in refusal(link_errors, [], TRUTH, corridor())
    assert 'no AP "pa1"' in refusal(link_errors, [link("pa1")], TRUTH, corridor())
