"""Who may calibrate from the page, and what a tap does."""

import json
import os
from email.message import Message
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import convert
from msgspec.structs import replace

from bench.cluster import wait_until
from rfloc.base.errors import RflocError
from rfloc.dashboard.access import Access, Asker
from rfloc.dashboard.controls import Controls
from rfloc.dashboard.server import Dashboard
from rfloc.nodes.board import Board
from rfloc.nodes.keys import Keys, calibrating_token
from rfloc.nodes.wire import Peer
from rfloc.records.activity import Activity, Tap
from rfloc.site.network import Network
from tests.dashboard.scenes import get, get_json, steered
from tests.dashboard.test_server import only_known
from tests.leftovers import processes_naming
from tests.sites import corridor

SITE, ROUTE, COMMAND = corridor(), "/v1/calibration", Peer("", 1)
WAITING = Activity("survey", "waiting", actions=("take", "skip"), turn=7)
JSON = {"Content-Type": "application/json"}
LOOKING, CALIBRATING = ({"Authorization": f"Bearer {token}"} for token in ("look", "calibrate"))


def post(url, wish, **headers):
    return get(url, ROUTE, "POST", json.dumps(wish), **(JSON | headers))


@pytest.fixture(scope="module", params=[None], ids=["no keys"])
def served(request, tmp_path_factory):
    with steered(SITE, tmp_path_factory.mktemp("page"), request.param) as (dashboard, board):
        yield dashboard.url, board


@pytest.fixture
def page(served):
    """A survey waits for a tap. Gives the address, and a function for the tap that has come."""
    url, board = served
    board.show(COMMAND, replace(WAITING, turn=6))
    board.show(COMMAND, WAITING)
    return url, lambda: board.show(COMMAND, WAITING)


def test_the_answer_still_holds_all_of_version_1(served):
    sample = json.loads(
        (Path(__file__).parents[1] / "samples/http-v1-calibration.json").read_text()
    )
    served[1].show(COMMAND, convert(sample["activity"], Activity))
    assert only_known(get_json(served[0], ROUTE), sample) == sample


def test_a_tap_reaches_the_command_once_and_only_in_its_turn(page):
    url, tapped = page
    for wish in ({"action": "take", "turn": 6}, {"action": "redo"}, {"action": "walk"}):
        assert (post(url, wish).status, tapped()) == (409, None)
    assert post(url, {"action": "take", "place": "1 2"}).status == 202
    assert post(url, {"action": "skip", "turn": 7}).status == 409
    assert tapped() == Tap("take", 7, "1 2")


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Content-Type": "text/plain"},
        {"Content-Type": "application/x-www-form-urlencoded"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"X-Forwarded-For": "192.0.2.7"},
    ],
    ids=str,
)
def test_no_other_site_can_make_a_browser_tap(page, headers):
    url, tapped = page
    assert post(url, {"action": "take"}, **headers).status in (403, 415)
    assert get(url, ROUTE, "OPTIONS", **headers).getheader("Access-Control-Allow-Origin") is None
    assert tapped() is None
    assert post(url, {"action": "take"}, Origin=f"http://{urlsplit(url).netloc}").status == 202


@pytest.mark.parametrize(
    ("address", "own", "host", "may"),
    [
        ("127.0.0.1", "127.0.0.1", "localhost:80", True),
        ("::ffff:127.0.0.1", "::ffff:127.0.0.1", "127.0.0.1:80", True),
        ("192.0.2.10", "192.0.2.10", "192.0.2.10:80", True),
        ("192.0.2.11", "192.0.2.10", "192.0.2.10:80", False),
        ("192.0.2.11", "192.0.2.10", "localhost:80", False),
        ("127.0.0.1", "127.0.0.1", f"{os.uname().nodename}.local:80", False),
    ],
)
def test_without_keys_only_this_machine_may_calibrate(address, own, host, may):
    (headers := Message())["Host"] = host
    why_not = Access("0.0.0.0", 80, None).why_not_calibrate(Asker(headers, address, own))
    assert (why_not is None) == may


@pytest.mark.parametrize("served", [("look", "calibrate")], indirect=True, ids=["keys"])
def test_with_keys_only_the_calibrating_token_may_even_on_loopback(page):
    url, tapped = page
    codes = [post(url, {"action": "take"}, **headers).status for headers in ({}, LOOKING)]
    assert (codes, tapped()) == ([401, 403], None)
    assert "calibrate.token" in get_json(url, ROUTE, **LOOKING)["forbidden"]
    assert get_json(url, ROUTE, **CALIBRATING)["forbidden"] is None
    cookie = get(url, "/sign-in", "POST", "token=+calibrate%0A").getheader("Set-Cookie")
    signed_in = {"Cookie": cookie.split(";")[0]}
    assert post(url, {"action": "take"}, Origin="http://127.0.0.1:1", **signed_in).status == 403
    assert (post(url, {"action": "take"}, **signed_in).status, tapped()) == (202, Tap("take", 7))


def test_an_earlier_folder_of_keys_lets_no_one_calibrate_until_it_gains_the_token(tmp_path):
    site, keys = corridor(network=Network(keys=str(tmp_path))), Keys(tmp_path)
    keys.create(site)
    (file := tmp_path / "calibrate.token").unlink()
    (headers := Message())["Authorization"] = f"Bearer {keys.token()}"
    access = Access("127.0.0.1", 80, keys.token(), calibrating_token(site))
    assert "`rfloc keys SITE`" in access.why_not_calibrate(Asker(headers, "127.0.0.1", "127.0.0.1"))
    assert keys.create(site) == [file]
    assert calibrating_token(site) not in (None, keys.token())
    file.write_text(keys.token(), "utf-16")
    with pytest.raises(RflocError, match="the same token"):
        calibrating_token(site)


@given(st.binary(max_size=40) | st.sampled_from([b"[" * 4000, b"x" * 5000, b'{"action":"fly"}']))
@settings(derandomize=True, deadline=None, max_examples=30)
def test_a_body_that_is_no_wish_is_told_so(served, body):
    answer = get(served[0], ROUTE, "POST", body, **JSON)
    remedy = "Content-Length" if len(body) > 4096 else "send such as"
    assert (answer.status, remedy in json.loads(answer.body)["error"]) == (400, True)


def test_a_player_takes_no_tap():
    with Dashboard(SITE, "127.0.0.1", 0) as dashboard:
        assert post(dashboard.url, {"action": "walk"}).status == 404
        assert not get_json(dashboard.url, "/v1/site")["calibrates"]


def test_a_command_that_fails_before_it_reaches_the_cpu_node_says_why(tmp_path):
    with steered(SITE, tmp_path) as (dashboard, _):
        (tmp_path / "site.toml").write_text("[area")
        assert post(dashboard.url, {"action": "walk"}).status == 202
        assert post(dashboard.url, {"action": "walk"}).status == 409
        wait_until(lambda: "walk" in get_json(dashboard.url, ROUTE)["actions"], "its end")
        activity = get_json(dashboard.url, ROUTE)["activity"]
    assert (activity["phase"], activity["text"].startswith(f"{tmp_path}/site.toml")) == (
        "failed",
        True,
    )


def test_a_command_that_never_reaches_the_cpu_node_can_be_stopped(tmp_path):
    os.mkfifo(tmp_path / "site.toml")  # so it waits for ever
    with steered(SITE, tmp_path) as (dashboard, _):
        assert json.loads(post(dashboard.url, {"action": "walk"}).body)["actions"] == ["stop"]
        assert "walk" in json.loads(post(dashboard.url, {"action": "stop"}).body)["actions"]
        assert not processes_naming(tmp_path)


def test_a_survey_may_be_resumed_until_the_next_calibration(tmp_path):
    with Controls(Board(), tmp_path / "site.toml", held := tmp_path / "c.json") as controls:
        assert controls.state()["actions"] == ("walk", "survey")
        (tmp_path / "site.survey-1").mkdir()
        (table := tmp_path / "site.survey-1/survey.csv").write_text("header\n")
        assert "resume" not in controls.state()["actions"]
        table.write_text("header\na mark\n")
        (tmp_path / "site.survey-2").mkdir()  # begun by a stray tap
        (tmp_path / "site.survey-2/survey.csv").write_text("header\n")
        assert "resume" in controls.state()["actions"]
        held.touch()
        os.utime(table, (1, 1))
        assert "resume" not in controls.state()["actions"]


def test_the_board_keeps_to_the_first_command_and_to_the_calibration_that_is_in_use():
    board, other = Board(), Peer("", 2)
    board.show(COMMAND, WAITING)
    board.show(other, Activity("walk", "walking"))
    assert board.notice.activity == WAITING
    board.calibrated(1.0, COMMAND)
    board.show(COMMAND, done := Activity("survey", "done", accuracy_m=(0.1, 0.2)))
    assert board.notice[:2] == (1.0, done)
    board.calibrated(2.0, other)
    assert board.notice[:2] == (2.0, None)
