"""The page in Chromium's emulation of a phone."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from matplotlib.image import imsave
from msgspec.structs import replace
from selenium.webdriver.support.ui import WebDriverWait

from bench.cluster import wait_until
from rfloc.dashboard.server import Dashboard
from rfloc.nodes.wire import Peer
from rfloc.records.activity import Activity, Tap
from rfloc.records.status import NodeTrouble, UeStatus
from rfloc.site.schema import Area, Ue
from tests.dashboard.browsing import boxes, centres, each, find, hold, show, tap, wait_for
from tests.dashboard.scenes import START_S, fix_at, running, steered, walking
from tests.sites import corridor

SITE = corridor()


def swipe(phone, starts, ends):
    for kind, places in [("touchStart", starts), ("touchMove", ends), ("touchEnd", [])]:
        points = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(np.array(places).tolist())]
        phone.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


def wait_for_aps(phone, pixels):
    wait = WebDriverWait(phone, 60, 0.05)
    wait.until(lambda _: np.allclose(centres(phone, ".ap rect"), pixels, atol=3))


def test_a_corridor_turns_with_all_that_is_on_it(phone, tmp_path):
    imsave(tmp_path / "plan.png", np.eye(8))
    site = corridor(area=Area((0.0, 30.0), (0.0, 10.0), str(tmp_path / "plan.png")))
    ue = UeStatus("ue0", fix_at(site, "ue0", START_S, 13.5, 6.5, ((2.0, 0.0), (0.0, 0.1))))
    with running(site, replace(walking(site, 0), ues=(ue,))) as dashboard:
        show(phone, dashboard)
        wait_for(phone, "#covered", "7%")
        aps = centres(phone, ".ap rect")
        assert np.ptp(aps[:, 1]) > 0.6 * 740

        def metres(selector):  # x runs up the screen and y to the left, so nothing is mirrored
            return (aps[0] - centres(phone, selector))[:, ::-1] * 30 / np.ptp(aps[:, 1])

        assert metres(".ue circle")[0] == pytest.approx((13.5, 6.5), abs=0.1)
        assert metres(".covered")[0] == pytest.approx((13.5, 6.5), abs=0.1)
        assert np.sign(metres(".lobe") - metres(".ap rect"))[:, 1].tolist() == [1] * 4 + [-1] * 4
        ((left, top, right, bottom),) = boxes(phone, ".ue ellipse")
        assert bottom - top > 3 * (right - left)
        assert boxes(phone, "#map image") == pytest.approx(boxes(phone, ".area"), abs=1)
        hold(phone, 740, 360)
        WebDriverWait(phone, 60).until(lambda _: np.ptp(centres(phone, ".ap rect")[:, 0]) > 400)


def test_one_finger_pans_and_two_zoom(phone):
    with running(SITE, walking(SITE, 0)) as dashboard:
        show(phone, dashboard)
        aps, middle = centres(phone, ".ap rect"), np.array([180, 350])
        swipe(phone, [middle], [middle + np.array([40, -90])])
        wait_for_aps(phone, aps + np.array([40, -90]))
        find(phone, "#fit").click()
        wait_for_aps(phone, aps)
        fingers = np.array([(0, -50), (0, 50)])
        swipe(phone, middle + fingers, middle + 2 * fingers)
        wait_for_aps(phone, middle + 2 * (aps - middle))


def test_nothing_scrolls_sideways(phone):
    site = replace(SITE, ues=(Ue(id="a-trolley-with-a-very-long-name"),))
    trouble = NodeTrouble(site.ues[0].id, "/a/long/path" * 9, "mend it")
    status = replace(walking(site, 299), troubles=(trouble,), drops={"late": 12_345_678})
    status = replace(status, aps=tuple(replace(ap, state="degraded") for ap in status.aps))
    with running(site, status) as dashboard:
        show(phone, dashboard)
        for width in (320, 600, 768, 1160):
            hold(phone, width, 740)
            parts = "html, header, section, footer"
            assert not any(each(phone, parts, "e.scrollWidth > e.clientWidth")), width
            assert each(phone, "html", "e.scrollWidth") == [width]


def test_the_covered_floor_and_a_fresh_start_outlast_a_reload(phone):
    with Dashboard(SITE, "127.0.0.1", 0) as dashboard:
        for epoch in range(300):  # 2 m from a long wall, before the page is open
            dashboard.publish(walking(SITE, epoch))
        phone.get(dashboard.url)
        wait_for(phone, "#covered", "50% covered")
        find(phone, "#afresh").click()
        for epoch in range(60):
            status = walking(SITE, 300 + epoch)
            ue = UeStatus("ue0", fix_at(SITE, "ue0", status.time_s, epoch / 10, 9.0))
            dashboard.publish(replace(status, ues=(ue,)))
        wait_for(phone, "#covered", "8% covered")
        phone.refresh()
        wait_for(phone, "#covered", "covered")
        assert find(phone, "#covered").text == "8% covered"


def test_a_zoomed_map_follows_the_ue_until_it_is_dragged_away(phone):
    def go_to(epoch):
        dashboard.publish(walking(SITE, epoch))
        wait_for(phone, "#ues td", f"{epoch / 10:.2f}")
        ((left, top, right, bottom),), ((x, y),) = (
            boxes(phone, "#map"),
            centres(phone, ".ue circle"),
        )
        return left < x < right and top < y < bottom

    with Dashboard(SITE, "127.0.0.1", 0) as dashboard:
        dashboard.publish(walking(SITE, 100))
        phone.get(dashboard.url)
        assert go_to(101)
        fingers, (middle,) = np.array([(0, -15), (0, 15)]), centres(phone, ".ue circle")
        swipe(phone, middle + fingers, middle + 6 * fingers)
        assert (go_to(200), go_to(280)) == (True, True)
        swipe(phone, [(180, 560)], [(180, 110)])
        assert not go_to(281)
        find(phone, "#follow").click()
        assert (go_to(282), go_to(20)) == (True, True)


def test_the_panel_shows_a_survey_keeps_the_screen_on_and_takes_one_tap_a_mark(phone, tmp_path):
    marks_m = ((20.0, 7.5, 1.5), (5.0, 5.0, 1.5))
    waiting = Activity("survey", "waiting", actions=("take",), turn=3, ue="ue0", mark=4, marks=9)
    waiting, command = replace(waiting, marks_m=marks_m), Peer("", 1)
    with steered(SITE, tmp_path) as (dashboard, board):
        show(phone, dashboard)
        phone.execute_script(
            "navigator.wakeLock.request = async () => (window.awake = true, "
            "{ release: () => (window.awake = false) })"
        )
        board.show(command, waiting)
        wait_for(phone, "#detail", "ue0 at x\xa020, y\xa07.5, z\xa01.5")
        assert (find(phone, "#headline").text, each(phone, "html", "window.awake")) == (
            "Mark 4 of 9",
            [True],
        )

        def is_drawn_there():  # once the map has made room for the panel
            aps, goal = centres(phone, ".ap rect"), centres(phone, ".goal .next")[0]
            return (aps[0] - goal)[::-1] * 30 / np.ptp(aps[:, 1]) == pytest.approx(
                (20, 7.5), abs=0.1
            )

        wait_until(is_drawn_there, "the mark")
        assert boxes(phone, "#floor")[0, 3] <= boxes(phone, "#calibration")[0, 1]
        assert boxes(phone, "#do-take")[0, 3] <= 740
        tap(phone, "#do-take")
        assert wait_until(lambda: board.show(command, waiting), "the tap") == Tap("take", 3)
        assert not find(phone, "#do-take").is_enabled()
        board.show(command, Activity("survey", "failed", "ap3 is silent; run `rfloc up SITE`"))
        wait_for(phone, "#detail", "ap3 is silent; run rfloc up site.toml. Not calibrated.")
        assert each(phone, "html", "window.awake") == [False]


def test_a_page_on_another_port_cannot_make_the_browser_tap(phone, tmp_path):
    attempts = """
    const [url, done] = arguments, body = '{"action": "take"}';
    const headers = { "Content-Type": "application/json" };
    const ways = [{ mode: "no-cors" }, { mode: "no-cors", headers }, { headers }];
    const send = (way) => fetch(url, { method: "POST", body, credentials: "include", ...way });
    Promise.allSettled(ways.map(send)).then(() => done());
    """
    waiting, command = Activity("survey", "waiting", actions=("take",)), Peer("", 1)
    files = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with (
        steered(SITE, tmp_path, ("look", "calibrate")) as (dashboard, board),
        ThreadingHTTPServer(("127.0.0.1", 0), files) as other,
    ):
        threading.Thread(target=other.serve_forever, args=[0.05], daemon=True).start()
        board.show(command, waiting)
        phone.get(f"{dashboard.url}?token=calibrate")
        for page, tapped in [
            (f"http://127.0.0.1:{other.server_port}/", None),
            (dashboard.url, Tap("take", 0)),
        ]:
            phone.get(page)
            phone.execute_async_script(attempts, f"{dashboard.url}v1/calibration")
            assert board.show(command, waiting) == tapped
        other.shutdown()
