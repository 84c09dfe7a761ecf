"""The page, as Chromium draws it."""

from contextlib import closing

import numpy as np
import pytest
from matplotlib.image import imsave
from msgspec.structs import replace
from scipy.stats import chi2
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.ui import Select, WebDriverWait

from bench.cluster import own_ports
from rfloc.dashboard.routes import Playback
from rfloc.dashboard.server import Dashboard
from rfloc.dashboard.timeline import RecordedTimeline
from rfloc.records.report import Trouble
from rfloc.records.status import CPU_NODE, ApStatus, NodeTrouble, UeStatus
from rfloc.site.radio import RadioSettings
from rfloc.site.schema import Ap, Area, Ue
from tests.dashboard.browsing import boxes, centres, each, find, show, wait_for
from tests.dashboard.scenes import START_S, fix_at, running, walking
from tests.sites import OFFICES, corridor

SITE = corridor(ues=2)


def test_pillars_and_inner_walls_are_where_the_site_has_them(browser):
    site = replace(SITE, area=OFFICES)
    with running(site, walking(site, 0)) as dashboard:
        show(browser, dashboard)
        aps = centres(browser, ".ap rect")
        drawn_m = (
            (centres(browser, ".pillar, .wall") - aps[0]) * (30, -30) / (aps[3, 0] - aps[0, 0])
        )
        assert drawn_m == pytest.approx(np.array([(10, 5), (18, 2.15), (18, 7.65)]), abs=0.1)


def test_the_map_is_to_scale_with_y_up_and_a_true_ellipse(browser):
    covariance = ((2.0, 1.2), (1.2, 1.0))
    status = walking(SITE, 0)
    ue = UeStatus("ue0", fix_at(SITE, "ue0", START_S, 12.0, 7.0, covariance), 10.0)
    with running(SITE, replace(status, ues=(ue, status.ues[1]))) as dashboard:
        show(browser, dashboard)
        aps = centres(browser, ".ap rect")
        scale = (aps[3, 0] - aps[0, 0]) / 30

        def metres(pixels):
            return (pixels - aps[0]) * (1, -1) / scale

        assert metres(aps) == pytest.approx(np.array([a.position_m[:2] for a in SITE.aps]), abs=0.1)
        assert metres(centres(browser, ".beacon path"))[0] == pytest.approx((15, 5), abs=0.1)
        assert metres(centres(browser, ".ue circle"))[0] == pytest.approx((12, 7), abs=0.1)
        inward = np.sign(metres(centres(browser, ".lobe")) - metres(aps))[:, 1]
        assert inward.tolist() == [1] * 4 + [-1] * 4

        outline = """[0, 1, 2, 3, 4, 5, 6].map((i) => e.getPointAtLength(e.getTotalLength() * i / 7)
            .matrixTransform(e.getScreenCTM())).map((point) => [point.x, point.y])"""
        errors = metres(np.array(each(browser, ".ue ellipse", outline)[0])) - (12, 7)
        distances = np.einsum("ni,ij,nj->n", errors, np.linalg.inv(covariance), errors)
        assert distances == pytest.approx(chi2.ppf(0.95, 2), rel=0.03)

        before = centres(browser, ".ue circle")[0]
        wheel = ScrollOrigin.from_viewport(*map(round, before))
        ActionChains(browser).scroll_from_origin(wheel, 0, -350).perform()
        WebDriverWait(browser, 60).until(
            lambda _: np.ptp(centres(browser, ".ap rect")[:, 0]) > 45 * scale
        )
        assert centres(browser, ".ue circle")[0] == pytest.approx(before, abs=2)


def test_it_shows_each_aps_health_and_asks_nothing_of_the_outside(browser, tmp_path):
    imsave(tmp_path / "plan.png", np.eye(8))
    site = corridor(ues=2, area=Area((0.0, 30.0), (0.0, 10.0), str(tmp_path / "plan.png")))
    status = walking(site, 0)
    down = ApStatus("ap7", "down", Trouble("no report for 9 s", "start it"))
    ues = (status.ues[0], UeStatus("ue1", reason="never heard"))
    troubles = (
        NodeTrouble(CPU_NODE, "its disk is full", "make room"),
        *(NodeTrouble(id, "no report for 9 s", "start it") for id in ("beacon0", "ap7")),
    )
    status = replace(status, aps=(*status.aps[:7], down), ues=ues, troubles=troubles)
    with running(site, status) as dashboard:
        show(browser, dashboard)
        first = each(browser, "#aps tbody:first-of-type tr:first-child > *")
        assert first == ["ap0", "ok", "10.0", "\u221231.5", "24.0", "+1.2 ms", "3", ""]
        assert each(browser, "#troubles li", "[e.dataset.state, e.textContent]") == [
            ["down", "ap7, beacon0 no report for 9 s start it"],
            ["degraded", "CPU node its disk is full make room"],
        ]
        assert each(browser, ".beacon.troubled text") == ["beacon0"]
        assert each(browser, "#aps .curve", "e.getTotalLength() > 0") == [True] * 7 + [False]
        assert each(browser, ".ap", "e.dataset.state") == ["ok"] * 7 + ["down"]
        assert each(browser, "td.notes", "e.title") == ["", "never heard"]
        assert find(browser, "#simulated").text.lower() == "simulated radios"
        assert boxes(browser, "#map image") == pytest.approx(boxes(browser, ".area"), abs=1)
        fetched = browser.execute_script(
            "return performance.getEntriesByType('resource').map((entry) => entry.name)"
        )
        assert all(name.startswith(dashboard.url) for name in fetched)
        assert browser.get_log("browser") == []


def test_a_floor_has_its_outline_and_an_array_its_shape(browser):
    corners_m = ((0.0, 0.0), (30.0, 0.0), (30.0, 20.0), (25.0, 20.0), (25.0, 5.0), (0.0, 5.0))
    arrays = {
        "level": ((0, 0, 0), (0.03, 0, 0), (0, 0.03, 0)),
        "upright": ((0, -0.01, 0), (0, 0.01, 0), (0, 0.01, 0.03)),
        "mast": ((0, 0, 0), (0, 0, 0.03)),
    }
    aps = tuple(
        Ap(id=id, position_m=(10.0 * n, 0.0, 3.0), elements_m=elements_m)
        for n, (id, elements_m) in enumerate(arrays.items())
    )
    site = corridor(area=Area(outline_m=corners_m), aps=aps, beacons=0)
    with running(site, walking(site, 0)) as dashboard:
        show(browser, dashboard)
        (pixels,) = np.array(each(browser, ".area", "[...e.points].map((p) => [p.x, p.y])"))
        drawn_m = (pixels - pixels[0]) * (1, -1) * 30 / np.ptp(pixels[:, 0])
        assert drawn_m == pytest.approx(np.array(corners_m), abs=0.01)
        assert each(browser, ".ap", "e.querySelector('.lobe')?.tagName") == ["circle", "path", None]
        assert (centres(browser, ".lobe") - centres(browser, ".ap rect")[:2])[1, 0] > 5


def test_real_radios_are_not_called_simulated(browser):
    def real(nodes):
        radios = (RadioSettings(driver="pluto", address=f"ip:{node.id}.invalid") for node in nodes)
        return tuple(replace(node, radio=radio) for node, radio in zip(nodes, radios, strict=True))

    mixed = replace(SITE, aps=real(SITE.aps), ues=real(SITE.ues))
    for site, words in [
        (mixed, "1 of 11 radios simulated"),
        (replace(mixed, beacons=real(SITE.beacons)), ""),
    ]:
        with running(site, walking(site, 0)) as dashboard:  # which opens no radio
            show(browser, dashboard)
            assert find(browser, "#simulated").text.lower() == words


def test_ids_and_causes_stay_text(browser):
    markup = '<img src=x onerror="alert(1)">'
    site = corridor(aps=(Ap(id=markup, position_m=(0.0, 0.0, 3.0)),))
    site = replace(site, ues=(Ue(id="__proto__"), Ue(id="</svg><b>")))
    status = replace(walking(site, 0), aps=(ApStatus(markup, "down", Trouble(markup, markup)),))
    trouble = NodeTrouble(markup, markup, markup)
    with running(site, replace(status, drops={markup: 1}, troubles=(trouble,))) as dashboard:
        show(browser, dashboard)
        assert each(browser, "#aps tbody th, #troubles span") == [markup] * 4
        assert each(browser, ".ap text") == ['…alert(1)">']
        assert each(browser, ".ue text") == ["__proto__", "</svg><b>"]
        assert each(browser, "main img, main b") == []


@pytest.mark.parametrize(
    ("length_m", "width_m", "columns", "rows"), [(40, 3, 4, 2), (70, 70, 8, 8)]
)
def test_the_floor_fills_its_panel_and_trouble_is_in_sight(
    browser, length_m, width_m, columns, rows
):
    places = [
        (x, y) for x in np.linspace(0, length_m, columns) for y in np.linspace(0, width_m, rows)
    ]
    aps = [Ap(id=f"ap{i}", position_m=(float(x), float(y), 3.0)) for i, (x, y) in enumerate(places)]
    site = corridor(area=Area((0, length_m), (0, width_m)), aps=tuple(aps), beacons=0)
    status = walking(site, 0)
    last = ApStatus(aps[-1].id, "down", Trouble("no report", "start it"))
    with running(site, replace(status, aps=(*status.aps[:-1], last))) as dashboard:
        show(browser, dashboard)
        (panel,), marks = boxes(browser, "#map"), boxes(browser, ".ap")
        assert (marks[:, :2] >= panel[:2]).all()
        assert (marks[:, 2:] <= panel[2:]).all()
        assert np.ptp(marks[:, 0]) > 0.8 * (panel[2] - panel[0])
        assert boxes(browser, "#aps [data-state=down]")[0, 3] < boxes(browser, "#aps")[0, 3]
        assert not any(each(browser, "html, section", "e.scrollWidth > e.clientWidth"))


def test_it_says_when_the_cpu_is_lost_or_stuck_and_recovers(browser):
    port = own_ports().take()
    with running(SITE, walking(SITE, 0), port) as dashboard:
        show(browser, dashboard)
        assert not find(browser, "#alarm").is_displayed()
    wait_for(browser, "#alarm", "does not answer")
    assert find(browser, "#alarm").is_displayed()
    with Dashboard(SITE, "127.0.0.1", port) as dashboard:
        dashboard.publish(walking(SITE, 77))
        wait_for(browser, "#ues", "7.70")
        wait_for(browser, "#alarm", "has stopped working")


def test_the_token_is_typed_once_and_leaves_the_address(browser):
    with running(SITE, walking(SITE, 0), token="a token/+") as dashboard:
        browser.get(dashboard.url)
        find(browser, "input").send_keys("a token/+", Keys.ENTER)
        wait_for(browser, "#link", "Live")
        assert browser.current_url == dashboard.url


def test_playback_pauses_seeks_and_speeds_up(browser):
    def seek(seconds):
        script = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"
        browser.execute_script(script, find(browser, "#seek"), seconds)

    def trail_length():
        return each(browser, ".trail", "e.getAttribute('d').split(/[ML]/).length - 1")[0]

    with closing(RecordedTimeline()) as timeline:
        for epoch in range(1001):
            timeline.publish(walking(SITE, epoch))
        with Dashboard(SITE, "127.0.0.1", 0, playback=Playback("walk", timeline)) as dashboard:
            show(browser, dashboard, "Playback")
            find(browser, "#play").click()
            seek(25.05)
            wait_for(browser, "#ues", "25.00")
            assert trail_length() == 150
            seek(3.05)
            wait_for(browser, "#ues tbody:first-of-type td:first-of-type", "3.00")
            assert trail_length() == 31
            assert find(browser, "#play").text == "Play"
            Select(find(browser, "#speed")).select_by_value("60")
            find(browser, "#play").click()
            wait_for(browser, "#ues", "100.00")  # which at 1x would outlast the wait
            assert find(browser, "#play").text == "Replay"
