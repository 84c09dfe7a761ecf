"""The page in Chromium's emulation of a phone."""

import numpy as np
import pytest
from matplotlib.image import imsave
from msgspec.structs import replace
from selenium.webdriver.support.ui import WebDriverWait

from rfloc.dashboard.server import Dashboard
from rfloc.records.status import NodeTrouble, UeStatus
from rfloc.site.schema import Area, Ue
from tests.dashboard.browsing import boxes, centres, each, find, running, show, wait_for
from tests.dashboard.scenes import START_S, fix_at, walking
from tests.sites import corridor

SITE = corridor()


def hold(browser, width, height):
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


@pytest.fixture
def phone(browser):
    hold(browser, 360, 740)
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
    yield browser
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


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
