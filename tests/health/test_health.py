import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.health.site import Health
from rfloc.health.tally import Tally
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.report import Path, Report, ReportBatch, Trouble
from rfloc.records.status import BEACON_CHANGED, CPU_NODE, NO_BEACON, NodeTrouble
from rfloc.site.radio import RadioSettings
from tests.sites import corridor

TROUBLE = Trouble("the cause", "the remedy")
JAMMED = Trouble("interference covers 40% of its band", "choose another carrier")
MIRRORED = Trouble("its spectrum is mirrored", "swap I and Q")
CHRONY = Trouble("its timing is kilometres off", "check chrony")
FIX = Fix(0.0, "ue0", 1.0, 2.0, 1.5, ((1.0, 0.0), (0.0, 1.0)), ("ap0",))


def batch(heard=("ue0", "beacon0"), **fields):
    reports = tuple(Report(tx, 0, (Path(0.0, 1e-9),), 20.0 - at) for at, tx in enumerate(heard))
    sound = ReportBatch("ap0", 0, reports, calibrated=True, level_dbfs=-30.0, profile_db=(9, 0, 3))
    return replace(sound, **fields)


def alone(**changes):
    """A site whose only AP is ap0."""
    site = corridor(**changes)
    return replace(site, aps=site.aps[:1])


def follow(epochs, site=None):
    """For pairs of ap0's batch and what the CPU made of it: each status, and the replay's tally."""
    site = site or alone()
    health, tally, statuses = Health(site), Tally(site, "default", "recording"), []
    for number, (sent, concluded) in enumerate(epochs):
        fixes = (FIX,) if sent.reports else ()
        outcome = Outcome(number / 10, fixes, troubles={"ap0": concluded} if concluded else {})
        health.add_epoch([sent], outcome, number / 10)
        tally.add([sent], outcome)
        statuses.append(health.status(number / 10))
    return statuses, "\n".join(tally.explanations())


def causes(status):
    return {(trouble.node, trouble.cause) for trouble in status.troubles}


def running(sent=None, seconds=1, **outcome):
    """Epochs at 10 Hz that end at time 0."""
    health = Health(corridor())
    for tenth in range(-10 * seconds, 1):
        health.add_epoch([sent or batch()], Outcome(tenth / 10, **outcome), tenth / 10)
    return health


def test_a_sound_ap_and_its_ue():
    status = running(fixes=(FIX,), clock_offsets_s={"ap0": 1e-7}).status(0.0)
    ap, ue = status.aps[0], status.ues[0]
    assert (ap.state, ap.trouble, ap.level_dbfs, ap.snr_db) == ("ok", None, -30.0, 20.0)
    assert (ap.profile_db, ap.clock_offset_s, ap.drops) == ((9, 0, 3), 1e-7, 0)
    assert (ap.rate_hz, ue.rate_hz) == pytest.approx((10, 10))
    assert (ue.fix, ue.reason, status.epochs, status.fixes) == (FIX, None, 11, 11)
    assert (status.aps[1].state, status.aps[1].trouble.cause) == ("down", "no report yet")


@pytest.mark.parametrize("now_s", [5.0, -5.0])
def test_silence_shows_also_after_the_clock_steps_back(now_s):
    status = running(fixes=(FIX,)).status(now_s)
    ap, ue = status.aps[0], status.ues[0]
    assert (ap.state, ap.trouble.cause, ap.rate_hz) == ("down", "silent for 5 s", 0)
    assert (ue.fix, ue.rate_hz) == (FIX, 0)
    assert ue.reason == "no AP hears it, and most APs have a trouble; mend the APs first"


def test_the_pipelines_troubles_are_passed_on():
    for health in (running(batch(trouble=TROUBLE)), running(troubles={"ap0": TROUBLE})):
        ap = health.status(0.0).aps[0]
        assert (ap.state, ap.trouble) == ("degraded", TROUBLE)
    missed = running(misses=(NoFix(0.0, "ue0", "too few APs"),))
    assert missed.status(0.0).ues[0].reason == "too few APs"


def test_what_a_node_says_holds_while_it_says_it():
    health = Health(corridor())
    health.add_heartbeat("ap0", TROUBLE, 0.001, 0.0)
    health.add_heartbeat("ue0", TROUBLE, None, 0.0)
    status = health.status(1.0)
    assert (status.aps[0].trouble, status.aps[0].clock_offset_s) == (TROUBLE, 0.001)
    assert status.ues[0].reason == "the cause; the remedy"
    assert health.status(9.0).aps[0].trouble.cause == "no report yet"


def test_a_lost_beacon_is_named_with_its_own_trouble():
    health = running(batch(heard=["ue0"]), seconds=5)
    assert health.status(0.0).aps[0].trouble.cause == "it hears no beacon"
    health.add_heartbeat("beacon0", TROUBLE, None, 0.0)
    assert health.status(0.0).aps[0].trouble.cause.endswith('"beacon0" says: the cause')


def test_a_few_drops_are_counted_and_many_degrade():
    health = running()
    health.add_drop("unsent", None, "ap0", 40)
    health.add_drop("malformed", 0.0)
    health.add_drop("late", 0.0, "ap0", 2)
    assert health.status(0.0).aps[0].state == "ok"
    health.add_drop("late", 0.0, "ap0")
    status = health.status(0.0)
    assert status.drops == {"unsent": 40, "malformed": 1, "late": 3}
    assert (status.aps[0].state, status.aps[0].drops) == ("degraded", 43)
    assert "deadline_s" in status.aps[0].trouble.remedy


def test_a_trouble_that_is_set_holds_until_it_is_cleared_or_its_time_is_up():
    health = running()
    health.set_trouble(CPU_NODE, "disk", TROUBLE)
    health.set_trouble("ap0", "twin", TROUBLE, until_s=1.0)
    status = health.status(0.0)
    assert status.troubles[:2] == tuple(
        NodeTrouble(node, "the cause", "the remedy") for node in (CPU_NODE, "ap0")
    )
    assert (status.aps[0].state, status.aps[0].trouble) == ("degraded", TROUBLE)
    health.set_trouble(CPU_NODE, "disk", None)
    assert {CPU_NODE, "ap0"}.isdisjoint(trouble.node for trouble in health.status(1.0).troubles)


SOUND = batch(), None


@pytest.mark.parametrize(
    "passing",
    [
        [(batch((), trouble=JAMMED), NO_BEACON)],
        [(batch(), BEACON_CHANGED)] * 40,
        [(batch(["ue0"]), NO_BEACON)] * 20,
        [(batch(), CHRONY)] * 2,
    ],
    ids=["a jammed snapshot", "a person near the beacon", "one who hides it", "a stray timing"],
)
def test_what_passes_is_no_trouble(passing):
    statuses, tally = follow(([SOUND] * 100 + passing) * 3)
    assert {(status.aps[0].state, status.troubles) for status in statuses} == {("ok", ())}
    assert "beacon" not in tally


def test_a_change_that_stays_is_named_and_clears_once_mended():
    statuses, tally = follow([(batch(), BEACON_CHANGED)] * 120 + [SOUND] * 200)
    assert (statuses[119].aps[0].trouble, statuses[-1].troubles) == (BEACON_CHANGED, ())
    assert "120 x ap0: the beacon's channel has changed" in tally


@pytest.mark.parametrize("share", [0.2, 0.5, 1.0])
def test_interference_is_named_steadily_and_nothing_else_is_blamed(share):
    jammed = np.random.default_rng(0).random(600) < share
    statuses, tally = follow(
        (batch((), trouble=replace(JAMMED, cause=f"interference covers {n % 90}%")), NO_BEACON)
        if is_jammed
        else (batch(), BEACON_CHANGED)
        for n, is_jammed in enumerate(jammed)
    )
    states = "".join(status.aps[0].state[0] for status in statuses)
    assert states[200:] == "d" * 400
    assert "do" not in states
    said = " ".join(f"{t.cause} {t.remedy}" for status in statuses[20:] for t in status.troubles)
    assert "interference" in said
    assert "beacon" not in said
    assert tally.startswith(f"{jammed.sum()} x ap0: interference")
    assert "hears no beacon" not in tally
    assert "check that it was on" not in tally


def test_a_mirrored_spectrum_wins_also_over_what_came_before_it_was_known():
    unknown = [(batch(), CHRONY), (batch(()), NO_BEACON)]
    statuses, tally = follow(unknown + [(batch((), trouble=MIRRORED), NO_BEACON)] * 60)
    assert statuses[-1].aps[0].trouble == MIRRORED
    said = " ".join(f"{t.cause} {t.remedy}" for status in statuses for t in status.troubles)
    assert tally.startswith("60 x ap0: its spectrum is mirrored")
    for wrong in ("beacon", "chrony", "tx_gain_db", "no transmitter"):
        assert wrong not in said + tally


def test_a_short_replay_still_names_a_missing_beacon_as_the_cpu_finds_it():
    sent = batch(["ue0"])
    concluded = CpuPipeline(alone()).process([sent]).troubles["ap0"]
    assert concluded == NO_BEACON
    assert "2 x ap0: it hears no beacon" in follow([(sent, concluded)] * 2)[1]


@pytest.mark.parametrize(
    ("mode", "driver", "method", "needed"),
    [
        ("free", "simulated", "default", True),
        ("aps", "simulated", "default", True),
        ("shared", "simulated", "default", False),
        ("shared", "usrp", "default", True),
        ("shared", "usrp", "thesis-lls", False),
    ],
)
def test_an_ap_without_a_calibration_that_it_needs_is_not_ok(mode, driver, method, needed):
    site = alone(mode=mode)
    if driver == "usrp":
        radio = RadioSettings(driver=driver, address="serial=1")
        site = replace(site, aps=(replace(site.aps[0], radio=radio),))
    health = Health(site, method)
    health.add_epoch([batch(calibrated=False)], Outcome(0.0, (FIX,)), 0.0)
    (ap,) = health.status(0.0).aps
    assert ap.state == ("degraded" if needed else "ok")
    assert not needed or "`rfloc calibrate SITE --walk`" in ap.trouble.remedy
    health.add_epoch([batch()], Outcome(0.1, (FIX,)), 0.1)
    assert health.status(0.1).troubles == ()


def test_a_dead_beacon_and_a_dead_ue_are_named_while_the_aps_are_well():
    status = follow([SOUND] * 40, alone(beacons=2, ues=2))[0][-1]
    assert status.aps[0].state == "ok"
    assert causes(status) == {("beacon1", "no AP hears it"), ("ue1", "no AP hears it")}


def test_a_ue_shows_its_trouble_although_it_is_located():
    health = running(fixes=(replace(FIX, notes=("predicted",)),), seconds=4)
    health.add_heartbeat("ue0", TROUBLE, None, 0.0)
    status = health.status(0.0)
    assert status.ues[0].reason is None
    assert next(t for t in status.troubles if t.node == "ue0").cause == "the cause"
    assert sum(t.node == "ue0" for t in status.troubles) == 2


@pytest.mark.parametrize(("heard_by", "state"), [("ap3", "degraded"), ("ap0", "ok")])
def test_an_ap_that_hears_nothing_is_at_fault_only_if_a_further_one_does(heard_by, state):
    health = Health(corridor(mode="shared"))
    for tenth in range(101):
        outcome = Outcome(tenth / 10, (replace(FIX, aps=(heard_by,)),))
        health.add_epoch([batch((), ap="ap1")], outcome, tenth / 10)
    assert health.status(10.0).aps[1].state == state


def test_interference_that_hides_one_transmitter_after_another_is_one_steady_trouble():
    hiding = [replace(JAMMED, cause=f"interference hides {tx}") for tx in ("ue0", "beacon0", "all")]
    epochs = [pair for each in hiding for pair in [(batch(trouble=each), None), *[SOUND] * 3]]
    statuses, _ = follow(epochs * 20)
    assert {status.aps[0].trouble for status in statuses[100:]} == {hiding[0]}


def test_one_cause_of_drops_does_not_hide_another():
    health = running()
    for cause, count in [("capture-lost", 3), ("overrun", 9), ("late", 1)]:
        health.add_drop(cause, 0.0, "ap0", count)
    shown = [t.cause.split()[-1] for t in health.status(0.0).troubles if t.node == "ap0"]
    assert shown == ["(capture-lost)", "(overrun)"]
