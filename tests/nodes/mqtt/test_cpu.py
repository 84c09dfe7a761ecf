"""A real `rfloc cpu` that publishes with TLS and a login."""

import json
import math
import urllib.request

from msgspec.structs import replace

from rfloc.site.mqtt import Mqtt
from tests.nodes import rig
from tests.nodes.mqtt.broker import PASSWORD, private


def test_a_cpu_node_publishes_once_its_password_is_mended(broker, tmp_path, monkeypatch):
    url, authority = f"mqtts://localhost:{broker.ports['login']}", str(broker.folder / "ca.pem")
    mqtt = Mqtt(url, "granted/cpu", "cpu", private(tmp_path / "secret", "hunter2"), authority)
    corridor = rig.corridor
    monkeypatch.setattr(rig, "corridor", lambda **keys: replace(corridor(**keys), mqtt=mqtt))
    log = tmp_path / "reports.jsonl"
    with broker.subscriber(mqtt.prefix) as subscriber, rig.fed_cpu(tmp_path, "--log", log) as cpu:
        cpu.until(lambda: "refuses the login" in cpu.troubles("CPU node"), "refusal", cpu.play)
        cpu.until(lambda: cpu.status.drops.get("unpublished"), "drops", cpu.play)
        page = cpu.cluster.wait_for_line("cpu", "page at ").rstrip("/")
        shown = [urllib.request.urlopen(f"{page}/v1/{it}").read() for it in ("site", "status")]
        private(tmp_path / "secret", f"{PASSWORD}\r\n")
        subscriber.until(lambda: subscriber.got("fix/ue10"), cpu.play)
        cpu.until(lambda: not cpu.troubles("CPU node"), "the trouble to clear", cpu.play)
        assert cpu.cluster.stop("cpu") == [0]
        subscriber.until(lambda: subscriber.states()[-1] == "offline")
        said = cpu.cluster.errors("cpu") + log.read_text() + b"".join(shown).decode()
    fix = subscriber.got("fix/ue10")[0]
    assert math.dist((fix["x_m"], fix["y_m"]), rig.PLACES_M["ue10"][:2]) < 0.2
    assert subscriber.states()[0] == "online"
    assert "refuses the login" in cpu.cluster.errors("cpu")
    assert not any(secret in said for secret in ("hunter2", PASSWORD, json.dumps(PASSWORD)[1:-1]))
    assert "mqtt" not in log.read_text().lower()
