"""Whether the page can be read on a phone: names, contrast, and what must stay in sight."""

from contextlib import closing
from itertools import combinations

import pytest
from msgspec.structs import replace
from selenium.webdriver.support.expected_conditions import staleness_of
from selenium.webdriver.support.ui import WebDriverWait

from rfloc.dashboard.routes import Playback
from rfloc.dashboard.server import Dashboard
from rfloc.dashboard.timeline import RecordedTimeline
from rfloc.nodes.wire import Peer
from rfloc.records.activity import Activity
from rfloc.records.status import ApStatus, NodeTrouble, UeStatus
from rfloc.site.schema import Beacon, Ue
from tests.dashboard.browsing import boxes, each, find, show, wait_for
from tests.dashboard.scenes import START_S, fix_at, running, steered, walking
from tests.sites import corridor

SITE = corridor()
# WCAG 2's ratio for each visible text, with every background behind it painted in turn.
CONTRASTS = """
const paper = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
const luminance = (colours) => {
  for (paper.fillStyle of colours) paper.fillRect(0, 0, 1, 1);
  const [r, g, b] = [...paper.getImageData(0, 0, 1, 1).data].map((byte) => byte / 255)
    .map((c) => (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4));
  return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
};
const behind = (e) => (e ? [...behind(e.parentElement), getComputedStyle(e).backgroundColor] : []);
const hasText = (e) => [...e.childNodes].some((n) => n.nodeType === 3 && n.data.trim());
return [...document.body.querySelectorAll("*")].filter((e) => hasText(e) && e.checkVisibility())
  .filter((e) => e.tagName !== "title").map((e) => {
    const ink = getComputedStyle(e)[e instanceof SVGElement ? "fill" : "color"];
    const [a, b] = [luminance(behind(e)), luminance([...behind(e), ink])];
    return [e.textContent, Math.max(a / b, b / a)];
  });
"""


def troubled(site):
    status = walking(site, 0)
    aps = (replace(status.aps[0], state="degraded"), ApStatus("ap1", "down"), *status.aps[2:])
    troubles = (
        NodeTrouble("ap0", "it has no calibration", "run `rfloc calibrate SITE --walk`"),
        NodeTrouble("ap1", "silent", "run `rfloc ap SITE --id ID`"),
    )
    return replace(status, aps=aps, troubles=troubles)


def overlap(a, b):
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def test_long_ids_can_be_told_apart_and_no_name_is_covered(phone):
    aps = [replace(ap, id=f"corridor-east-wing-{ap.id}") for ap in SITE.aps]
    x_m, y_m, z_m = aps[1].position_m
    beside = [(x_m + dx_m, y_m, z_m) for dx_m in (-1.2, 1.2)]  # where that AP's name would go
    beacons = tuple(Beacon(id=f"corridor-beacon-{n}", position_m=at) for n, at in enumerate(beside))
    ues = tuple(Ue(id=f"corridorTrolley{number}") for number in (10, 11))
    site = replace(SITE, aps=tuple(aps), beacons=beacons, ues=ues)
    together = tuple(UeStatus(ue.id, fix_at(site, ue.id, START_S, 15.0, 5.0)) for ue in ues)
    with running(site, replace(walking(site, 0), ues=together)) as dashboard:
        show(phone, dashboard)
        names = ":is(.ap, .beacon, .ue) text:not(.crowded)"
        ends = [f"wing-ap{n}" for n in range(8)] + [
            "beacon-0",
            "beacon-1",
            "Trolley10",
            "Trolley11",
        ]
        assert each(phone, names) == [f"…{end}" for end in ends]
        words, marks = boxes(phone, names), boxes(phone, ".ap rect, .beacon path")
        assert not any(overlap(*pair) for pair in combinations(words, 2))
        assert not any(overlap(word, mark) for word in words for mark in marks)
        assert each(phone, "#aps tbody th") == [ap.id for ap in aps]
        assert not any(each(phone, "tbody th", "e.scrollWidth > e.clientWidth"))


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_all_text_has_the_contrast_of_wcag_aa(phone, tmp_path, scheme):
    wish = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    phone.execute_cdp_cmd("Emulation.setEmulatedMedia", wish)
    site = corridor(ues=6)
    with steered(site, tmp_path, status=troubled(site)) as (dashboard, board):
        show(phone, dashboard)
        wait_for(phone, "#headline", "Not calibrated")
        contrasts = phone.execute_script(CONTRASTS)
        board.show(Peer("", 1), Activity("walk", "failed", "why", ("a note",)))
        wait_for(phone, "#headline", "failed")
        contrasts += phone.execute_script(CONTRASTS)
    phone.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": []})
    assert {"Live", "degraded", "down", "ue5", "Start a walk"} <= dict(contrasts).keys()
    assert [text for text, ratio in contrasts if ratio < 4.5] == []


def test_a_dead_ap_leads_commands_can_be_copied_and_the_alarm_stays_in_sight(phone):
    with running(SITE, troubled(SITE), site_name="hall 2.toml") as dashboard:
        show(phone, dashboard)
        assert each(phone, ".remedy") == [
            "run rfloc ap 'hall 2.toml' --id ap1",
            "run rfloc calibrate 'hall 2.toml' --walk",
        ]
    wait_for(phone, "#alarm", "does not answer")
    phone.execute_script("scrollTo(0, document.body.scrollHeight)")
    assert phone.execute_script("return scrollY") > 300
    assert 0 <= boxes(phone, "#alarm")[0, 1] < 20


def test_a_wrong_token_is_named_and_kept_out_of_the_address_and_a_space_forgiven(phone):
    with running(SITE, walking(SITE, 0), token="the/token") as dashboard:
        phone.get(f"{dashboard.url}?token=mistyped")
        for typed in ("mistyped again\n", "the/token \n"):
            wait_for(phone, "#wrong", "not a token")
            assert "mistyped" not in phone.current_url
            (field := find(phone, "#token")).send_keys(typed)
            WebDriverWait(phone, 60, 0.05).until(staleness_of(field))
        wait_for(phone, "#link", "Live")
        assert phone.current_url == dashboard.url


def test_the_seek_bar_has_the_screens_width(phone):
    with closing(RecordedTimeline()) as timeline:
        timeline.publish(walking(SITE, 0))
        with Dashboard(SITE, "127.0.0.1", 0, playback=Playback("walk", timeline)) as dashboard:
            show(phone, dashboard, "Playback")
            ((left, _, right, bottom),) = boxes(phone, "#seek")
            assert (right - left > 300, bottom < 740) == (True, True)
