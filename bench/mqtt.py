"""`python -m bench.mqtt`: what publishing 100 UEs at 10 Hz costs a CPU node. Needs mosquitto."""

import os
import statistics
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

from msgspec.structs import replace

from rfloc.health.site import Health
from rfloc.nodes.mqtt.bridge import Bridge
from rfloc.site.mqtt import Mqtt
from tests.nodes.mqtt.broker import Mosquitto, fix
from tests.sites import corridor

UES, PERIOD_S, EPOCHS = 100, 0.1, 100
BUSY_S = 0.08  # of each period the loop holds the interpreter lock, as on a large site


def run(bridge, health, epochs):
    """Seconds per epoch: in the loop's calls to the bridge, and of the process's other threads."""
    aps = tuple(f"ap{number}" for number in range(8))
    fixes = [replace(fix(f"ue{number}"), x_m=1 / 3, y_m=2 / 3, aps=aps) for number in range(UES)]
    calls_s, others_s = [], time.process_time() - time.thread_time()
    for _ in range(epochs):
        begun_s, status = time.perf_counter(), health.status(0.0)
        while (solved_s := time.perf_counter()) < begun_s + BUSY_S:
            pass
        bridge.add_fixes(fixes)
        bridge.report_to(health)
        bridge.add_status(status)
        calls_s.append(time.perf_counter() - solved_s)
        time.sleep(max(begun_s + PERIOD_S - time.perf_counter(), 0))
    return calls_s, (time.process_time() - time.thread_time() - others_s) / epochs


def row(broker, state):
    health, before_s = Health(corridor(ues=UES)), sum(os.times()[2:4])
    with Bridge(Mqtt(broker.url)) as bridge:
        run(bridge, health, 10)
        dropped = health.status(0.0).drops.get("unpublished", 0)
        with broker.stalled() if state == "stalled" else nullcontext():
            calls_s, thread_s = run(bridge, health, EPOCHS)
            ending_s = time.perf_counter()
            bridge.close()
            ending_s = time.perf_counter() - ending_s
    dropped = health.status(0.0).drops.get("unpublished", 0) - dropped
    share = (sum(os.times()[2:4]) - before_s) / ((10 + EPOCHS) * PERIOD_S)
    print(
        f"| {state} | {statistics.median(calls_s) * 1e6:.0f} µs; {max(calls_s) * 1e6:.0f} µs "
        f"| {thread_s * 1e6:.0f} µs | {share:.1%} | {dropped} | {ending_s:.2f} s |"
    )


if __name__ == "__main__":
    print("| Broker | Loop, median; most | Thread | Publisher, with its start | Dropped | End |")
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        row(broker, "away")
        broker.start()
        row(broker, "up")
        row(broker, "stalled")
