"""The HTTP routes, the guards, and clients that misbehave."""

import json
import socket
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote, urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from rfloc.base.errors import RflocError
from rfloc.dashboard import floor
from rfloc.dashboard.metrics import metrics_text
from rfloc.dashboard.server import MAX_CONNECTIONS, Dashboard
from rfloc.dashboard.timeline import HISTORY_S, LiveTimeline, RecordedTimeline
from rfloc.records.status import CPU_NODE, ApStatus, NodeTrouble, SiteStatus, UeStatus
from rfloc.site.radio import RadioSettings
from rfloc.site.schema import Area
from tests.dashboard.scenes import START_S, get, get_json, walking
from tests.sites import corridor

SITE = corridor(ues=2)
TOKEN = "s3cret/+token"
PATHS = [
    "/",
    "/main.js",
    "/page.css",
    "/v1/site",
    "/v1/status",
    "/v1/fixes",
    "/v1/coverage",
    "/metrics",
]


def serve(site=SITE, token=None):
    dashboard = Dashboard(site, "127.0.0.1", 0, token)
    for epoch in range(5):
        dashboard.publish(walking(site, epoch))
    return dashboard


def pictured(path):
    return corridor(area=Area((0.0, 30.0), (0.0, 10.0), str(path)))


@pytest.fixture(scope="module")
def url():
    with serve() as dashboard:
        yield dashboard.url


@pytest.fixture(scope="module")
def guarded():
    with serve(token=TOKEN) as dashboard:
        yield dashboard.url


def only_known(answer, sample):
    """The answer without the fields that have been added since the sample."""
    if isinstance(sample, dict):
        return {key: only_known(answer[key], value) for key, value in sample.items()}
    if isinstance(sample, list):
        return [only_known(*pair) for pair in zip(answer, sample, strict=True)]
    return answer


def test_the_answers_still_hold_all_of_version_1():
    samples = json.loads((Path(__file__).parents[1] / "samples" / "http-v1.json").read_text())
    site = corridor()
    with serve(replace(site, aps=site.aps[:1])) as dashboard:
        answers = {route: get_json(dashboard.url, route) for route in samples}
    assert only_known(answers, samples) == samples
    (fix,) = answers["/v1/fixes"]["fixes"]
    assert (fix["time_s"], fix["x_m"], fix["y_m"]) == (START_S + 0.4, 0.4, 2.0)


def test_a_client_that_follows_the_time_gets_each_fix_once():
    seen, after_s = [], 0.0
    with Dashboard(SITE, "127.0.0.1", 0) as dashboard:
        for epoch in range(9):
            dashboard.publish(walking(SITE, epoch))
            dashboard.publish(walking(SITE, epoch))  # as between two epochs
            if epoch % 4 == 0:
                seen += get_json(dashboard.url, f"/v1/fixes?after={after_s}")["fixes"]
                after_s = seen[-1]["time_s"]
    expected = [(epoch / 10, ue) for epoch in range(9) for ue in ("ue0", "ue1")]
    assert [(fix["x_m"], fix["ue"]) for fix in seen] == expected


def test_an_old_fix_is_not_offered_as_the_present_one():
    status = walking(SITE, 5)
    ues = (replace(status.ues[0], reason="not heard for 9 s"), status.ues[1])
    with serve() as dashboard:
        dashboard.publish(replace(status, ues=ues))
        assert [fix["ue"] for fix in get_json(dashboard.url, "/v1/fixes")["fixes"]] == ["ue1"]


def test_before_the_first_status_it_says_that_it_is_starting():
    with Dashboard(SITE, "127.0.0.1", 0) as dashboard:
        assert get(dashboard.url, "/v1/status").status == 503
        assert get(dashboard.url, "/").status == 200


@pytest.mark.parametrize(
    ("path", "code", "words"),
    [
        ("/v1/fix", 404, 'did you mean "/v1/fixes"'),
        ("/../server.py", 404, "no such route"),
        ("/v1/fixes?after=soon", 400, "after is not a number"),
        ("/v1/fixes?ue=ue0", 400, 'no parameter "ue"'),
        ("/v1/fixes?at=5", 400, "only the present"),
        ("/v1/image", 404, "set area.image"),
        ("/v1/status?at=nan", 400, "at is not a number"),
    ],
)
def test_a_bad_request_is_told_why(url, path, code, words):
    assert get(url, path).status == code
    assert words in get_json(url, path)["error"]


def test_the_site_route_tells_what_is_simulated_and_keeps_addresses_back():
    real = replace(SITE.aps[0], radio=RadioSettings(driver="pluto", address="ip:192.0.2.7"))
    with serve(replace(SITE, aps=(real, *SITE.aps[1:]))) as dashboard:
        assert b"192.0.2.7" not in get(dashboard.url, "/v1/site").body
        simulated = get_json(dashboard.url, "/v1/site")["simulated"]
    assert set(simulated) == {node.id for node in SITE.nodes} - {"ap0"}


@pytest.mark.parametrize("path", PATHS)
def test_the_token_guards_everything(guarded, path):
    for wrong in ({}, {"Authorization": f"Bearer {TOKEN[:-1]}"}, {"Cookie": "é; ="}):
        refused = get(guarded, path, **wrong)
        assert refused.status == 401
        assert b"ue0" not in refused.body
    assert get(guarded, path, Authorization=f"Bearer {TOKEN}").status == 200


def test_signing_in_gives_a_cookie_that_does_not_hold_the_token(guarded):
    assert get(guarded, "/?token=wrong").getheader("Set-Cookie") is None
    cookie = get(guarded, f"/?token={quote(TOKEN)}").getheader("Set-Cookie")
    assert "s3cret" not in cookie
    assert "HttpOnly" in cookie
    pair = cookie.split(";")[0]
    assert get(guarded, "/v1/status", Cookie=f"other=1; {pair}").status == 200
    assert get(guarded, "/v1/status", Cookie=pair[:-1]).status == 401


def test_an_empty_token_is_refused():
    with pytest.raises(RflocError, match="token is empty"):
        serve(token="")


@pytest.mark.parametrize(
    ("host", "code"),
    [
        ("localhost:80", 200),
        ("[::1]:80", 200),
        ("rebound.example", 403),
        ("127.0.0.1.rebound.example:80", 403),
        ("[", 403),
        ("", 403),
    ],
)
def test_a_foreign_host_header_is_refused(url, host, code):
    assert {get(url, path, Host=host).status for path in PATHS} == {code}


def test_stalled_clients_hold_up_neither_the_publisher_nor_a_new_client(tmp_path):
    (tmp_path / "big.png").write_bytes(b"\x89PNG" + bytes(16 << 20))  # beyond any socket buffer
    site = pictured(tmp_path / "big.png")
    with ExitStack() as stack, serve(site) as dashboard:
        address = ("127.0.0.1", urlsplit(dashboard.url).port)
        stalled = []
        for index in range(MAX_CONNECTIONS + 8):
            stalled.append(stack.enter_context(socket.create_connection(address, timeout=30)))
            if index >= MAX_CONNECTIONS:
                stalled[-1].sendall(b"GET /v1/image HTTP/1.1\r\nHost: localhost\r\n\r\n")
        for epoch in range(5, 2000):
            dashboard.publish(walking(site, epoch))
        assert get_json(dashboard.url, "/v1/status")["epochs"] == 2000
        assert stalled[0].recv(1) == b""


def test_a_port_in_use_gives_a_remedy(url):
    with pytest.raises(RflocError, match="choose a free port"):
        Dashboard(SITE, "127.0.0.1", urlsplit(url).port)


@pytest.mark.parametrize(
    ("content", "media_type"),
    [
        (b"\xff\xd8\xff\xe0", "image/jpeg"),
        (b"RIFF\n\0\0\0WEBP", "image/webp"),
        (b'<?xml version="1.0"?>\n<!-- plan -->\n<svg/>', "image/svg+xml"),
    ],
)
def test_the_picture_is_served_by_its_content(tmp_path, content, media_type):
    (tmp_path / "plan.png").write_bytes(content)
    with serve(pictured(tmp_path / "plan.png")) as dashboard:
        answer = get(dashboard.url, "/v1/image")
    assert (answer.body, answer.getheader("Content-Type")) == (content, media_type)


@pytest.mark.parametrize(
    ("content", "words"),
    [(None, "correct the path"), (b"key = 1", "no PNG"), (b"\x89PNG" * 9, "scale it down")],
)
def test_a_bad_picture_is_refused_at_the_start(tmp_path, monkeypatch, content, words):
    monkeypatch.setattr(floor, "MAX_IMAGE_BYTES", 32)
    if content:
        (tmp_path / "plan.png").write_bytes(content)
    with pytest.raises(RflocError, match=words):
        serve(pictured(tmp_path / "plan.png"))


def samples_of(text):
    families = text_string_to_metric_families(text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_prometheus_reads_the_metrics(url):
    samples = samples_of(get(url, "/metrics").body.decode())
    assert samples["rfloc_fixes_total",] == 10
    assert samples["rfloc_ap_state", "ap3", "ok"] == 1
    assert samples["rfloc_ap_state", "ap3", "down"] == 0
    assert samples["rfloc_ap_clock_offset_seconds", "ap3"] == 1.2e-3
    assert samples["rfloc_ue_rate_hertz", "ue1"] == 10


def test_every_node_has_a_count_of_troubles_and_a_cause_keeps_its_series():
    silent = [NodeTrouble("ap3", f"silent for {age_s} s", "start it") for age_s in (9, 10)]
    with serve() as dashboard:
        dashboard.publish(replace(walking(SITE, 5), troubles=tuple(silent)))
        samples = samples_of(get(dashboard.url, "/metrics").body.decode())
    counts = {key[1]: value for key, value in samples.items() if key[0] == "rfloc_troubles"}
    assert counts == {CPU_NODE: 0, **{node.id: 0 for node in SITE.nodes}, "ap3": 2}
    assert [key[1:] for key in samples if key[0] == "rfloc_trouble_info"] == [
        ("silent for N s", "ap3", "start it")
    ]


@given(st.text('ab"\\n\n{}=,# é', min_size=1))
@settings(derandomize=True, deadline=None)
def test_any_id_stays_one_label_and_the_unknown_is_left_out(name):
    status = SiteStatus(1.0, (ApStatus(name, "down"),), (UeStatus(name),), drops={name: 7})
    samples = samples_of(metrics_text(status).decode())
    assert samples["rfloc_ap_state", name, "down"] == 1
    assert samples["rfloc_drops_total", name] == 7
    assert ("rfloc_ap_level_dbfs", name) not in samples


def test_live_and_recorded_timelines_keep_the_same_window():
    live, recorded = LiveTimeline(SITE), RecordedTimeline()
    for epoch in range(500):
        live.publish(walking(SITE, epoch))
        recorded.publish(walking(SITE, epoch))
    window = live.fixes(0, float("inf"))
    assert len(window) == 2 * 10 * HISTORY_S
    assert recorded.fixes(0, float("inf")) == window
    assert recorded.status(START_S + 12.34) == walking(SITE, 123)
    assert recorded.status(0) == walking(SITE, 0)
    recorded.close()
