"""Rounds against a real mosquitto: what subscribers get, and each trouble with its remedy."""

import json
import re
import socket
from pathlib import Path

import pytest
from msgspec.structs import replace

from rfloc.nodes.mqtt import messages, troubles
from rfloc.nodes.mqtt.publisher import FIGURES_S, LONGEST_PAUSE_S, Publisher
from rfloc.nodes.mqtt.rounds import Answer, Round
from rfloc.records.status import NodeTrouble
from rfloc.site.mqtt import Mqtt
from tests.files.common import ROOT
from tests.nodes.mqtt.broker import PASSWORD, answering, fix, private

PATIENCE_S = 120.0  # a busy machine must not pass for a stalled broker
ONE_FIX = Round(1.0, fixes=(fix(),))


class Timed(Publisher):
    """On a clock that the test sets."""

    def __init__(self, mqtt, patience_s=PATIENCE_S):
        self.now_s = 0.0
        super().__init__(mqtt, patience_s, lambda: self.now_s)

    def retry(self, round=ONE_FIX):
        self.now_s += LONGEST_PAUSE_S
        return self.take(round).trouble


def silent(node, seconds):
    return NodeTrouble(node, f"silent for {seconds} s", "start it")


def trouble_with(mqtt):
    publisher = Timed(mqtt)
    trouble = publisher.retry()
    assert publisher.take(ONE_FIX) == Answer(int(bool(trouble)), trouble)
    publisher.close()
    return trouble and f"{trouble.cause}; {trouble.remedy}"


def test_the_messages_of_version_1_keep_their_topics_and_fields():
    moving = replace(fix("cart/7", 1700000001.1), velocity_m_per_s=(0.5, -0.25), notes=("focused",))
    made = [
        messages.fix_message("rfloc", moving),
        messages.troubles_message("rfloc", 1700000001.2, (silent("ap3", 4),)),
        messages.state_message("rfloc", online=True),
        messages.state_message("rfloc", online=False),
    ]
    lines = (ROOT / "tests/samples/mqtt-1.txt").read_text().splitlines()
    for message, line in zip(made, lines, strict=True):
        topic, payload = line.split(" ", 1)
        assert message.topic == topic
        assert json.loads(message.payload).items() >= json.loads(payload).items()
    shown = re.findall(r"^rfloc/\S+ \{.*", (ROOT / "docs/mqtt.md").read_text(), re.MULTILINE)
    assert shown == lines[:3]


def test_each_ue_has_a_topic_of_one_level_whatever_its_id(broker):
    levels = {"a/b": "a%2Fb", "a%2Fb": "a%252Fb", "+": "%2B", "#1": "%231", "$Büro 1": "$Büro 1"}
    publisher = Timed(Mqtt(broker.url, "ids/hall 2"))
    with broker.subscriber("ids/hall 2") as subscriber:
        publisher.retry()
        assert publisher.take(Round(1.0, fixes=tuple(map(fix, levels)))) == Answer()
        publisher.close()
        subscriber.until(lambda: subscriber.states() == ["online", "offline"])
    assert [payload["ue"] for payload in subscriber.got("fix/")] == list(levels)
    topics = [message.topic for message in subscriber.messages if message.qos == 0]
    assert topics == [f"ids/hall 2/fix/{level}" for level in levels.values()]
    with broker.subscriber("ids/hall 2") as late:
        late.until(lambda: late.states() == ["offline"] and late.got("troubles"))
    assert late.got("fix/") == []


def test_troubles_are_sent_when_they_change_and_their_figures_only_now_and_then(broker):
    publisher = Timed(Mqtt(broker.url, "changes"))
    rounds = [
        (0, [silent("ap1", 2)], "sent"),
        (1, [silent("ap1", 3)], "not"),
        (2, [silent("ap1", 4), silent("ap2", 2)], "sent"),
        (3, [silent("ap1", 5), silent("ap2", 3)], "not"),
        (2 + FIGURES_S, [silent("ap1", 34), silent("ap2", 32)], "sent"),
        (3 + FIGURES_S, [], "sent"),
        (9 * FIGURES_S, [], "not"),
    ]
    with broker.subscriber("changes") as subscriber:
        for publisher.now_s, present, _ in rounds:
            assert publisher.take(Round(publisher.now_s, tuple(present))) == Answer()
        publisher.close()
        subscriber.until(lambda: "offline" in subscriber.states())
    assert [
        (payload["time_s"], [NodeTrouble(**each) for each in payload["troubles"]], "sent")
        for payload in subscriber.got("troubles")
    ] == [round for round in rounds if round[2] == "sent"]


def test_a_broker_that_is_away_or_restarts_gets_the_troubles_again_and_no_old_fix(own_broker):
    publisher = Timed(Mqtt(own_broker.url))
    round = replace(ONE_FIX, troubles=(silent("ap1", 2),))
    for start in ("first", "second"):
        away = publisher.retry(round)
        assert "cannot be reached (Connection refused)" in away.cause
        assert away.remedy.startswith("start the broker")
        own_broker.start()
        assert publisher.take(round) == Answer(1, away)  # it pauses
        with own_broker.subscriber("rfloc") as subscriber:
            assert publisher.retry(round) is None
            assert publisher.take(replace(round, fixes=(fix(start),))) == Answer()
            subscriber.until(lambda: subscriber.got("fix/"))
        assert [payload["ue"] for payload in subscriber.got("fix/")] == [start]
        assert [len(payload["troubles"]) for payload in subscriber.got("troubles")] == [1]
        assert subscriber.states() == ["online"]
        own_broker.stop()
        assert publisher.take(round) == Answer(1, troubles.LOST)


def test_a_stalled_broker_is_given_up_and_ends_up_online(own_broker):
    own_broker.start()
    publisher = Timed(Mqtt(own_broker.url), patience_s=0.3)
    with own_broker.subscriber("rfloc") as subscriber:
        subscriber.until(lambda: publisher.retry() is None)
        with own_broker.stalled():
            assert publisher.take(ONE_FIX) == Answer(1, troubles.SILENT)
            assert publisher.retry() == troubles.SILENT  # accepted, but never read
        last = Round(2.0, fixes=(fix("last"),))
        subscriber.until(
            lambda: subscriber.got("fix/last") and subscriber.states()[-1] == "online",
            lambda: publisher.retry(last),
        )
    assert "offline" in subscriber.states()  # the last will


def test_two_sites_with_one_prefix_are_told_so(broker):
    first, second = (Timed(Mqtt(broker.url, "twice")) for _ in range(2))
    assert (first.retry(), second.retry()) == (None, None)
    assert "its own mqtt.prefix" in first.retry().remedy
    assert trouble_with(Mqtt(broker.url, "once")) is None
    assert second.take(ONE_FIX) == Answer()


def test_a_name_that_is_not_found(broker, monkeypatch):
    known, look_up = {}, socket.getaddrinfo

    def local_look_up(host, *more):
        if host not in known:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return look_up(known[host], *more)

    monkeypatch.setattr(socket, "getaddrinfo", local_look_up)
    publisher = Timed(Mqtt(f"mqtt://broker.invalid:{broker.ports['open']}", "dns", insecure=True))
    assert "name cannot be looked up" in publisher.retry().cause
    known["broker.invalid"] = "127.0.0.1"
    assert publisher.retry() is None


@pytest.mark.parametrize(
    ("wrong", "said", "mended"),
    [
        ({"ca_file": None}, "not trusted .*signed it in mqtt.ca_file", {}),
        ({"ca_file": "other-ca.pem"}, "not trusted .*signed it in mqtt.ca_file", {}),
        ({"broker": "mqtts://127.0.0.1:{tls}"}, "mismatch.*give a name that it bears", {}),
        ({"broker": "mqtts://localhost:{expired}"}, r"has expired\); renew it", {}),
        ({"broker": "mqtts://localhost:{open}"}, "does not take TLS on this port", {}),
        ({"broker": "mqtt://localhost:{tls}", "ca_file": None}, "start that with mqtts://", {}),
        (
            {"broker": "mqtts://localhost:{mutual}"},
            "asks for a client certificate",
            {
                "broker": "mqtts://localhost:{mutual}",
                "cert_file": "client.pem",
                "key_file": "client.key",
            },
        ),
        (
            {"broker": "mqtts://localhost:{login}"},
            "refuses the login .*check mqtt.username",
            {"broker": "mqtts://localhost:{login}", "username": "cpu", "password_file": "password"},
        ),
        (
            {
                "broker": "mqtts://localhost:{login}",
                "username": "cpu",
                "password_file": "password",
                "prefix": "withheld",
            },
            r"refuses the messages \(Not authorized\); in its access list",
            {"broker": "mqtts://localhost:{login}", "username": "cpu", "password_file": "password"},
        ),
    ],
)
def test_a_wrong_setting_is_named_and_the_right_one_works(broker, monkeypatch, wrong, said, mended):
    def settings(changes):
        keys = {"broker": "mqtts://localhost:{tls}", "prefix": "granted/a", "ca_file": "ca.pem"}
        keys |= changes
        return Mqtt(**keys | {"broker": keys["broker"].format(**broker.ports)})

    monkeypatch.chdir(broker.folder)
    assert re.search(said, trouble_with(settings(wrong)))
    assert trouble_with(settings(mended)) is None


def test_a_mended_password_needs_no_restart(broker, tmp_path):
    path = private(tmp_path / "password", "hunter2")
    url, authority = f"mqtts://localhost:{broker.ports['login']}", str(broker.folder / "ca.pem")
    publisher = Timed(Mqtt(url, "granted/b", "cpu", path, authority))
    assert "the password in mqtt.password_file" in publisher.retry().remedy
    Path(path).chmod(0o644)
    assert publisher.retry().remedy == "run `chmod 600` on it"
    private(Path(path), PASSWORD)
    assert publisher.retry() is None


def test_a_broker_without_mqtt_5_is_asked_again_in_3_1_1():
    unknown_version, not_authorised = b"\x20\x02\x00\x01", b"\x20\x02\x00\x05"
    with answering(unknown_version, not_authorised) as (port, heard):
        assert "refuses the login" in trouble_with(Mqtt(f"mqtt://127.0.0.1:{port}"))
    assert [hello.partition(b"MQTT")[2][0] for hello in heard] == [5, 4]


@pytest.mark.parametrize("reply", [b"HTTP/1.1 400 Bad Request\r\n" * 9, b"\x20\x02\x00\x7f"])
def test_another_service_on_the_port_is_a_trouble(reply):
    with answering(reply) as (port, _):
        assert "check the port" in trouble_with(Mqtt(f"mqtt://127.0.0.1:{port}"))
