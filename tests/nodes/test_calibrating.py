"""The calibration that the CPU node holds, and raw channels on their way there."""

import dataclasses
import json

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.calibration.parameters import ApCalibration
from rfloc.files.calibration import Calibration, load_calibration, parse_calibration
from rfloc.nodes.control import OWN_FILE, ApState, Order
from rfloc.nodes.desk import Desk
from rfloc.nodes.gate import is_own_host
from rfloc.nodes.held import HeldCalibration
from rfloc.nodes.keys import Keys
from rfloc.nodes.steering import SteeredPipeline
from rfloc.records.raw import RawChannels
from rfloc.records.report import Path, Placing, Report, ReportBatch
from rfloc.simulation.scenes import simulate_epochs
from rfloc.site.network import Network
from rfloc.survey.listening import Listener
from rfloc.survey.live import epochs_of
from tests.sites import corridor

SITE = corridor(mode="shared")


def ideal(site=SITE, made_s=0.0):
    aps = {ap.id: ApCalibration.ideal(ap.antennas) for ap in site.aps}
    return Calibration.of(site, aps, made_s)


def moved(site):
    return replace(site, aps=(replace(site.aps[0], position_m=(1.0, 0.0, 3.0)), *site.aps[1:]))


class NotedUplink:
    order = None

    def __init__(self):
        self.sent = []

    def send(self, content):
        self.sent.append(content)

    def set_calibration(self, *state):
        self.state = state


@pytest.fixture(scope="module")
def snapshot():
    snapshot = next(iter(simulate_epochs(SITE, "survey"))).snapshots["ap0"]
    return dataclasses.replace(snapshot, time_ns=10**18)


def test_every_earlier_file_is_kept_and_a_restart_finds_the_newest(tmp_path):
    held = HeldCalibration(SITE, tmp_path / "c.json")
    assert (held.id, held.part_for("ap0")) == ("", "")
    for made_s in (1.0, 2.0, 2.0, 3.0):
        held.hold(held.store(ideal(made_s=made_s).content()))
    made_s = {path.name: load_calibration(path, SITE).made_s for path in tmp_path.iterdir()}
    assert made_s == {"c.json": 3.0, "c.earlier-1.json": 1.0, "c.earlier-2.json": 2.0}
    again = HeldCalibration(SITE, tmp_path / "c.json")
    assert again.id == held.id
    assert list(parse_calibration(again.part_for("ap3"), "").aps) == ["ap3"]


def test_the_cpu_node_applies_a_mended_place_so_that_an_ap_of_release_0_2_need_not(tmp_path):
    calibration, placing = ideal(), Placing((1.0, 0.0, 0.0), (0.1, 0.1, 0.1))
    calibration.aps["ap0"] = replace(calibration.aps["ap0"], placing=placing)
    calibration.save(tmp_path / "c.json")
    batch = ReportBatch("ap0", 0, (Report("ue0", 0, (Path(0, 1e-9),), 20.0),), calibrated=True)
    for site, moved_m in ((SITE, 1.0), (moved(SITE), 0.0)):  # and once the site file says so too
        held = HeldCalibration(site, tmp_path / "c.json")
        part, desk = json.loads(held.part_for("ap0")), Desk(None, held, "default")
        assert part["version"] == 2
        assert "placing" not in part["aps"]["ap0"]
        assert part["setup"]["aps"]["ap0"]["position_m"] == [*site.aps[0].position_m]
        assert desk.placed(batch, ApState(held.id)).reports[0].placing.moved_m == (moved_m, 0, 0)
        assert desk.placed(batch, ApState(OWN_FILE)) is batch


@pytest.mark.parametrize("content", [b"\xff", b"{}", ideal(moved(SITE)).content()], ids=range(3))
def test_a_bad_calibration_changes_nothing(tmp_path, content):
    ideal().save(tmp_path / "c.json")
    held = HeldCalibration(SITE, tmp_path / "c.json")
    before = held.id
    with pytest.raises(RflocError, match="the calibration: "):
        held.hold(held.store(content))
    assert held.id == before
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [ideal().content()]


def test_an_ap_follows_the_cpu_node_and_says_why_when_it_cannot(snapshot):
    uplink = NotedUplink()
    pipeline = SteeredPipeline(SITE, "ap0", None, "default", uplink)

    def calibrated(id, content):
        uplink.order = Order("run", calibration_id=id, calibration=content.decode())
        return pipeline.process(snapshot).calibrated

    assert (calibrated("a", ideal().content()), uplink.state) == (True, ("a", None))
    assert not calibrated("b", ideal(moved(SITE)).content())
    assert 'made for ap "ap0" with position_m' in uplink.state[1].cause
    pipeline = SteeredPipeline(SITE, "ap0", ideal(), "default", uplink)
    assert (calibrated("", b""), uplink.state) == (True, (OWN_FILE, None))
    assert uplink.sent == []


def test_a_calibrated_ap_sends_what_a_recording_would_give(snapshot):
    uplink, calibration = NotedUplink(), ideal()
    calibration.aps["ap0"].phases_deg[1] = 90.0
    uplink.order = Order("run", channels_of=("ue0",))
    SteeredPipeline(SITE, "ap0", calibration, "default", uplink).process(snapshot)
    (sent,) = msgspec.json.decode(msgspec.json.encode(uplink.sent), type=list[RawChannels])
    ((received,),) = (epoch.values() for epoch in epochs_of(SITE, [sent]))
    heard = Listener(SITE, SITE.aps[0]).hear(snapshot)
    assert received.stamps == heard.stamps
    for name, value in vars(heard.channels["ue0"]).items():
        np.testing.assert_array_equal(getattr(received.channels["ue0"], name), value, name)

    (raw,) = sent.channels
    nan = np.full(len(raw.response) // 4, np.nan, "<f4").tobytes()
    for damage in ({"response": nan}, {"response": b"short"}, {"frequency_hz": raw.noise}):
        with pytest.raises(RflocError, match='channels of ap "ap0" do not fit'):
            epochs_of(SITE, [replace(sent, channels=(replace(raw, **damage),))])


@pytest.mark.parametrize(
    ("peer", "own"),
    [("127.0.0.1", True), ("::ffff:127.0.0.1", True), ("192.0.2.10", True), ("192.0.2.11", False)],
)
def test_without_keys_only_the_cpu_nodes_host_may_calibrate(peer, own):
    assert is_own_host(peer, Network(reports="tcp://192.0.2.10:5750", insecure=True)) == own


def test_a_folder_of_keys_without_the_calibrators_is_whole_and_gains_them(tmp_path):
    keys = Keys(tmp_path)
    keys.create(SITE)
    for path in tmp_path.glob("calibrator.*"):
        path.unlink()
    assert keys.unlisted(SITE) == []
    assert {path.name for path in keys.create(SITE)} == {"calibrator.key", "calibrator.key_secret"}
