"""Statuses to show, servers that show them, and a plain HTTP client to fetch them with."""

import http.client
import json
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

from msgspec.structs import replace

from rfloc.dashboard.controls import Controls
from rfloc.dashboard.server import Dashboard
from rfloc.nodes.board import Board
from rfloc.records.fix import Fix
from rfloc.records.status import ApStatus, SiteStatus, UeStatus

START_S = 1_800_000_000.0
PROFILE_DB = tuple(min(6 * abs(step - 8), 12 + 4 * abs(step - 15), 35) for step in range(48))


def fix_at(site, ue, time_s, x_m, y_m, covariance_m2=((0.25, 0.0), (0.0, 0.04))):
    aps = tuple(ap.id for ap in site.aps[:4])
    return Fix(time_s, ue, x_m, y_m, 1.5, covariance_m2, aps, (0.6, 0.8))


def walking(site, epoch):
    """A healthy site at 10 Hz, whose UE number n is at (epoch / 10, 2 + n)."""
    time_s = START_S + epoch / 10
    aps = [ApStatus(ap.id, "ok", None, 10.0, -31.5, 24.0, 1.2e-3, 3, PROFILE_DB) for ap in site.aps]
    ues = [
        UeStatus(ue.id, fix_at(site, ue.id, time_s, epoch / 10, 2.0 + index), 10.0)
        for index, ue in enumerate(site.ues)
    ]
    return SiteStatus(time_s, tuple(aps), tuple(ues), epoch + 1, (epoch + 1) * len(ues))


@contextmanager
def running(site, status, port=0, token=None, **more):
    """A CPU node's dashboard, whose clock goes on while all else stays as in `status`."""
    stop = threading.Event()

    def tick():
        time_s = status.time_s
        while not stop.wait(0.05):
            time_s += 0.001
            dashboard.publish(replace(status, time_s=time_s))

    with Dashboard(site, "127.0.0.1", port, token, **more) as dashboard:
        thread = threading.Thread(target=tick)
        thread.start()
        try:
            yield dashboard
        finally:
            stop.set()
            thread.join()


@contextmanager
def steered(site, folder, tokens=None, status=None):
    """The same with the calibration's controls. On their board, a test plays the command."""
    token, calibrating = tokens or (None, None)
    with Controls(board := Board(), folder / "site.toml", folder / "c.json") as controls:
        more = {"controls": controls, "calibrating_token": calibrating}
        with running(site, status or walking(site, 0), 0, token, **more) as dashboard:
            yield dashboard, board


def get(url, path, method="GET", body=None, **headers):
    """The response, with its `body` read."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


def get_json(url, path, **headers):
    return json.loads(get(url, path, **headers).body)
