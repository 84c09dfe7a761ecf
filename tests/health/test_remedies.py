"""Each state has its own remedy, on a live site and in a recording."""

import re
import shlex

import pytest
from msgspec.structs import replace
from typer.main import get_command

from rfloc.cli.main import build
from rfloc.cli.play import _open
from rfloc.dashboard.playback import statuses
from rfloc.files.log import ReportLog
from rfloc.health import troubles
from rfloc.health.remedies import fitted
from rfloc.health.site import Health
from rfloc.health.tally import Tally
from rfloc.nodes.uplink import STARTING
from rfloc.pipeline.ap import ApPipeline
from rfloc.records import status
from rfloc.records.fix import Outcome
from rfloc.records.report import Trouble
from rfloc.simulation.recording import simulate
from rfloc.simulation.scenes import simulate_epochs
from rfloc.site.schema import Clock
from rfloc.site.simulation import Simulation
from tests.health.test_health import FIX, alone, batch
from tests.nodes.test_calibrating import ideal
from tests.sites import with_hosts

SITE = alone()
KNOWN = [t for module in (troubles, status) for t in vars(module).values() if type(t) is Trouble]
KNOWN += troubles.silent(3.0), troubles.dropping("capture-lost"), troubles.unfixed("too few")


def said(status, node):
    return "\n".join(f"{t.cause}; {t.remedy}" for t in status.troubles if t.node == node)


@pytest.mark.parametrize("source", ["live", "recording", "log"])
def test_every_command_in_a_remedy_is_whole(source):
    remedies = " ".join(fitted(trouble, SITE, source).remedy for trouble in KNOWN)
    commands = set(re.findall("`rfloc (.*?)`", remedies))
    assert commands
    for name, *arguments in map(shlex.split, commands):
        get_command(build()).commands[name].make_context(name, arguments)


@pytest.mark.parametrize("source", ["recording", "log"])
def test_no_remedy_for_a_recording_starts_or_mends_anything_now(source):
    for trouble in KNOWN:
        now = fitted(trouble, SITE, source).remedy.partition("for the next recording")[0]
        assert not re.search("start|rfloc up|SITE --walk|doctor|cable|mend|_gain|power", now)


@pytest.mark.parametrize("node", ["ap0", "ue0", "beacon0"])
@pytest.mark.parametrize("rate_hz", [10.0, 0.1])
def test_a_frozen_node_is_told_from_one_that_does_not_run(node, rate_hz):
    health = Health(alone(clock=Clock("free", rate_hz)))
    health.add_heartbeat(node, None, None, 0.0)
    health.set_connected({node: 1234})
    assert "frozen" not in said(health.status(1.0), node)
    assert re.search("frozen.*`kill -9 1234`", said(health.status(3.0), node))
    health.set_connected({})
    assert "frozen" not in said(health.status(3.0), node)
    assert "`rfloc ap SITE --id ID`" in said(health.status(3.0), "ap0")


@pytest.mark.parametrize(("late", "words"), [(0, "may hang"), (1, "cannot keep up")])
def test_an_ap_that_hangs_is_told_from_one_that_is_slow_or_has_just_begun(late, words):
    health = Health(alone())
    health.set_connected({"ap0": 1234})
    health.add_heartbeat("ap0", None, None, 0.0)
    assert said(health.status(0.0), "ap0").endswith("wait for the next epoch")
    for second in range(1, 4):
        health.add_heartbeat("ap0", None, None, second)
        health.add_drop("overrun", second, "ap0", 9)
    health.add_drop("late", 3.0, "ap0", late)
    assert words in said(health.status(3.0), "ap0")


def test_an_unheard_ue_is_to_be_started_only_if_it_does_not_run():
    health = Health(with_hosts(alone(ues=3), ue2="none"))
    for tenth in range(5):
        health.add_heartbeat("ue0", None, None, tenth / 10)
        health.add_epoch([batch(["beacon0"])], Outcome(tenth / 10), tenth / 10)
    runs, off, hostless = (ue.reason for ue in health.status(0.4).ues)
    assert runs.startswith("it runs, but no AP hears it; check its antenna")
    assert ("`rfloc ue SITE --id ID`" in off, "give its radio power" in hostless) == (True, True)


def test_a_simulated_ap_that_clips_is_mended_by_a_key_that_its_site_takes():
    def clipping(full_scale_dbm):
        site = alone(simulation=Simulation(full_scale_dbm=full_scale_dbm))
        (epoch,) = simulate_epochs(site, epochs=1)
        trouble = ApPipeline(site, "ap0").process(epoch.snapshots["ap0"]).trouble
        return trouble and fitted(trouble, site, "live").remedy

    assert "raise simulation.full_scale_dbm" in clipping(-70.0)
    assert clipping(-20.0) is None


def test_a_ue_that_has_just_begun_is_unheard_only_after_its_turn():
    health, reasons = Health(alone(ues=40)), []
    health.add_heartbeat("ue0", STARTING, None, 0.0)
    for tenth in range(4):
        health.add_heartbeat("ue0", None, None, tenth / 10)
        health.add_epoch([batch(["beacon0"])], Outcome(tenth / 10), tenth / 10)
        reasons.append(health.status(tenth / 10).ues[0].reason)
    assert reasons[:3] == [troubles.UNSOUGHT] * 3
    assert "no AP hears it" in reasons[3]


def test_of_20_ues_only_those_that_are_off_are_called_so():
    site, off = alone(ues=20), {"ue1", "ue18"}
    on = replace(site, ues=tuple(ue for ue in site.ues if ue.id not in off))
    pipeline, tally, epochs = ApPipeline(site, "ap0"), Tally(site, "default", "recording"), []
    sent = [pipeline.process(epoch.snapshots["ap0"]) for epoch in simulate_epochs(on, epochs=2)]
    assert [set(each.unsought) for each in sent] == [{f"ue{n}" for n in range(5)}, set()]
    assert {report.tx for report in sent[0].reports}.isdisjoint(sent[0].unsought)
    for each in sent:  # as if other APs heard whatever this one was too far from
        fixes = tuple(replace(FIX, ue=ue.id) for ue in on.ues if ue.id not in each.unsought)
        epochs.append(([each], Outcome(each.time_ns / 1e9, fixes)))
        tally.add(*epochs[-1])
    named = [{t.node for t in each.troubles} - {"ap0"} for each in statuses(site, epochs)]
    assert named == [{"ue18"}, off]
    lines = "\n".join(tally.explanations())
    assert "3 x ue1, ue18: no fix: not heard by any AP" in lines
    assert "5 x ue0, ue1, ue2, ue3, ue4: no fix: the APs have not searched for it yet" in lines


def test_playing_without_a_calibration_asks_for_the_file_which_then_mends_it(tmp_path):
    site = alone(mode="aps", beacons=0)
    simulate(site, tmp_path / "run", epochs=1)

    def play(path, calibration=None):
        epochs, source, _ = _open(site, tmp_path / path, calibration, "default", True, None)
        (epoch,) = epochs
        return epoch[0], said(next(statuses(site, [epoch], "default", source)), "ap0")

    batches, advice = play("run")
    assert "add `--calibration FILE`" in advice
    ideal(site).save(tmp_path / "calibration.json")
    assert play("run", tmp_path / "calibration.json")[1] == ""
    with ReportLog(tmp_path / "log.jsonl", site) as log:
        log.write(batches)
    assert "a log cannot be calibrated afterwards" in play("log.jsonl")[1]


@pytest.mark.parametrize(
    ("method", "source", "ending"),
    [
        ("default", "recording", "makes one from a recorded walk"),
        ("default", "log", "if there is one"),
        ("default", "live", "which `rfloc calibrate` makes"),
        ("thesis-lls", "recording", '"uncalibrated"'),
    ],
)
def test_the_summary_asks_for_a_calibration_only_where_one_is_taken(method, source, ending):
    site = alone(mode="shared", simulation=Simulation(hardware="usrp"))
    tally = Tally(site, method, source)
    tally.add([batch()], Outcome(0.0, (replace(FIX, notes=("uncalibrated",)),)))
    assert tally.explanations()[-1].endswith(ending)
