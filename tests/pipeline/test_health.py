import pytest

from rfloc.pipeline.health import Health
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.report import Path, Report, ReportBatch, Trouble
from rfloc.records.status import CPU_NODE, NodeTrouble
from tests.sites import corridor

TROUBLE = Trouble("the cause", "the remedy")
FIX = Fix(0.0, "ue0", 1.0, 2.0, 1.5, ((1.0, 0.0), (0.0, 1.0)), ("ap0",))


def batch(heard=("ue0", "beacon0"), **fields):
    reports = tuple(Report(tx, 0, (Path(0.0, 1e-9),), 20.0 - at) for at, tx in enumerate(heard))
    return ReportBatch("ap0", 0, reports, level_dbfs=-30.0, profile_db=(9, 0, 3), **fields)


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
    assert (ue.fix, ue.rate_hz, ue.reason) == (
        FIX,
        0,
        "no AP hears it; start it, or raise its tx_gain_db",
    )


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
    assert health.status(0.0).aps[0].trouble.cause == "beacon not heard for 5 s"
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
