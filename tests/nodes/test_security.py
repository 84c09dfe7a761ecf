"""A real CPU node with keys, on loopback."""

import shutil
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import zmq
from msgspec.structs import replace

from bench.cluster import free_network, wait_until
from rfloc.base.errors import RflocError
from rfloc.nodes import wire
from rfloc.nodes.calibrator import Calibrator
from rfloc.nodes.client import Client
from rfloc.nodes.control import Piece, Request
from rfloc.nodes.hub import Hub
from rfloc.nodes.keys import VIEWER, Keys
from rfloc.nodes.sockets import connect
from rfloc.nodes.stop import Stop
from rfloc.nodes.uplink import Uplink
from rfloc.records.fix import Fix
from rfloc.records.report import Trouble
from rfloc.survey.live import LiveSite
from tests.nodes.rig import documented, fed_cpu
from tests.nodes.test_calibrating import ideal
from tests.sites import corridor


@pytest.fixture(scope="module")
def cpu(tmp_path_factory):
    with fed_cpu(tmp_path_factory.mktemp("keyed"), keys="keys") as cpu:
        yield cpu


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def test_a_keyed_ue_gets_its_fixes(cpu):
    cpu.cluster.start("ue10")
    cpu.until(lambda: " ue10 " in cpu.cluster.output("ue10"), "a fix", cpu.play)
    assert cpu.cluster.stop("ue10") == [0]


def test_the_documented_client_reads_with_the_viewers_key(cpu):
    keyed = documented("from zmq.auth") + "socket.connect"
    cpu.check_client(documented("import json").replace("socket.connect", keyed))


def test_the_python_api_follows_the_fixes_with_a_ues_key_or_the_viewers(cpu):
    code = documented("import rfloc", "python.md")
    cpu.check_client(code)
    cpu.check_client(code.replace(', "ue1"):\n', '):\n  if fix.ue == "ue1":\n'))


@pytest.mark.parametrize("name", ["node-ap1", "node-ue1", VIEWER])
def test_a_key_speaks_only_for_its_own_node(cpu, context, name):
    socket = connect(context, zmq.PUSH, cpu.site.network, "reports", name, 10)
    with cpu.counting(impostor=2):
        for content in (cpu.play()[0], wire.Heartbeat({}, trouble=Trouble("forged", ""))):
            socket.send(wire.to_cpu(content, "ap0", 0, 0, cpu.feeder.now_ns()))
    assert "duplicate" not in cpu.status.drops
    assert cpu.cause("ap0") != "forged"


def test_without_a_listed_key_nothing_is_read_or_heard(cpu, context, tmp_path):
    Keys(tmp_path).create(cpu.site)
    shutil.copy(cpu.cluster.folder / "keys" / "cpu.key", tmp_path)
    networks = [replace(cpu.site.network, keys=keys) for keys in (str(tmp_path), None)]
    before = cpu.status.drops
    senders = [connect(context, zmq.PUSH, net, "reports", "node-ap0", 10) for net in networks]

    def play():
        cpu.play()
        for sender in senders:
            if sender.poll(0, zmq.POLLOUT):
                sender.send(b"this would count as malformed", zmq.NOBLOCK)

    with (
        Client(replace(cpu.site, network=networks[0])) as unlisted,
        Client(replace(cpu.site, network=networks[1])) as plain,
    ):
        cpu.until(lambda: cpu.status.drops.get("unlisted-key", 0) >= 2, "refusals", play)
        for _ in range(10):
            cpu.fix(meanwhile=play)
        assert unlisted.receive(0) == plain.receive(0) == []
    assert cpu.status.drops.get("malformed") == before.get("malformed")
    assert "refused (unlisted-key): 127.0.0.1" in cpu.cluster.errors("cpu")


def test_the_page_needs_the_token(cpu):
    url = cpu.cluster.wait_for_line("cpu", "page at ") + "v1/status"
    token = Keys(cpu.site.network.keys).token()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="401"):
        opener.open(url)
    with opener.open(
        urllib.request.Request(url, headers={"Authorization": f"Bearer {token}"})
    ) as page:
        assert b"ap0" in page.read()
    assert token not in cpu.cluster.errors("cpu")


def test_a_node_that_was_refused_gets_in_once_its_key_is_listed(tmp_path):
    site = corridor(network=free_network(keys=str(tmp_path / "keys")))
    Keys(site.network.keys).create(site)
    listed, aside = tmp_path / "keys" / "node-ue0.key", tmp_path / "aside"
    listed.rename(aside)
    stop, refusals = Stop(), []
    fix = Fix(0.0, "ue0", 1.0, 2.0, 1.5, ((1.0, 0.0), (0.0, 1.0)), ("ap1",))
    with Uplink(site, "ue0"), Client(site, "ue0") as client:
        with closing(Hub(site, refusals.append)) as hub:
            wait_until(lambda: list(hub.receive(0.01, stop)) or len(refusals) >= 2, "refusals")
            assert set(refusals) == {"unlisted-key"}
        aside.rename(listed)
        with closing(Hub(site, print)) as hub:
            heard = wait_until(lambda: list(hub.receive(0.01, stop)), "its heartbeat")
            assert heard[0].node == "ue0"

            def answered():
                list(hub.receive(0, stop))
                hub.publish(fix)
                return client.receive(0.01)

            assert wait_until(answered, "its fix")[0] == fix


def keys_with(cpu, folder, copies):
    """The site as a host has it on which these key files hold those others' content."""
    shutil.copytree(cpu.site.network.keys, folder, dirs_exist_ok=True)
    for name, source in copies.items():
        shutil.copy(folder / source, folder / name)
    return replace(cpu.site, network=replace(cpu.site.network, keys=str(folder)))


def test_a_node_with_anothers_key_is_named_and_says_so_itself(cpu, tmp_path, caplog):
    with Uplink(keys_with(cpu, tmp_path, {"node-ue1.key_secret": "node-ap1.key_secret"}), "ue1"):
        cpu.until(lambda: "uses the key 'node-ap1'" in cpu.troubles("ue1"), "the cause", cpu.play)
        cpu.until(lambda: "copy the right node-ue1.key_secret" in caplog.text, "its log", cpu.play)


@pytest.mark.parametrize(
    ("file", "who", "shown", "logged"),
    [
        ("node-ue1.key_secret", "127.0.0.1", "does not know the key", "know the key node-ue1"),
        ("cpu.key", "CPU node", "another site's cpu.key", "the handshake with the CPU node"),
    ],
)
def test_a_key_of_another_site_shows_at_both_ends(cpu, tmp_path, caplog, file, who, shown, logged):
    Keys(tmp_path / "other").create(cpu.site)
    with Uplink(keys_with(cpu, tmp_path, {file: f"other/{file}"}), "ue1"):
        cpu.until(lambda: shown in cpu.troubles(who) and logged in caplog.text, "it", cpu.play)


def test_only_the_calibrators_key_may_ask_or_set(cpu, context, tmp_path):
    content = ideal(cpu.site).content()
    viewer = keys_with(cpu, tmp_path, {"calibrator.key_secret": "viewer.key_secret"})
    with Calibrator(viewer) as line, pytest.raises(RflocError, match="only the key calibrator"):
        line.hand_over(content)
    socket = connect(context, zmq.PUSH, cpu.site.network, "reports", "node-ap0", 10)
    before = cpu.status.drops.get("not-calibrator", 0)
    for _ in range(10):
        socket.send(wire.request(Request(("ue1",), Piece("a", 0, 1, content)), wire.Peer("", 1), 0))
    cpu.until(lambda: cpu.status.drops.get("not-calibrator", 0) >= before + 10, "them", cpu.play)
    assert not list(cpu.cluster.folder.glob("*.json"))


def test_aps_of_the_last_release_are_named_as_unable(cpu, monkeypatch):
    """The APs that the test plays say nothing of a calibration, as those do not."""
    monkeypatch.setattr("rfloc.nodes.calibrator.PIECE_BYTES", 1000)
    with LiveSite(cpu.site) as live, ThreadPoolExecutor(1) as pool:
        checking = pool.submit(live.check, ["ue1"])
        cpu.until(checking.done, "the check", cpu.play)
        assert "earlier release of rfloc, which cannot send" in str(checking.exception())
        handing = pool.submit(live.hand_over, ideal(cpu.site))
        cpu.until(handing.done, "the hand-over", cpu.play)
    done, exceptions = handing.result()
    assert ("0 of 8 APs use it" in done, len(exceptions)) == (True, 8)
    held = cpu.cluster.folder / "site.calibration.json"
    assert held.read_bytes() == ideal(cpu.site).content()

    def with_its_own_file(batch):
        cpu.send(replace(batch, calibrated=True))

    def named():
        return {ap for ap in cpu.aps if "earlier release" in cpu.troubles(ap)}

    cpu.until(lambda: named() == cpu.aps - {"ap2"}, "it", lambda: cpu.play(ap2=with_its_own_file))
