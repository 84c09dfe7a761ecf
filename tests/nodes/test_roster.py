"""Which of a node's processes is the node. Times are in seconds."""

import pytest

from rfloc.nodes.roster import DYING, GONE_S, SHOWN_S, TWINS, Roster
from rfloc.nodes.wire import Heartbeat, Peer

FIRST, SECOND = Peer("ap0", 1), Peer("ap0", 2)


@pytest.fixture
def lines():
    return {FIRST, SECOND}


@pytest.fixture
def roster(lines):
    roster = Roster(lines.__contains__)
    assert roster.hear(FIRST, 0.0) == "run"
    return roster


def test_a_second_process_ends_once_the_first_speaks_again(roster):
    assert roster.hear(SECOND, 0.1) == "wait"
    assert (roster.hear(FIRST, 0.5), roster.decide(0.5)) == ("run", [(SECOND, "end")])
    assert (roster.trouble("ap0", 1.0), roster.trouble("ap0", 1 + SHOWN_S)) == (TWINS, None)


def test_a_restart_runs_as_soon_as_the_old_connection_is_gone(roster, lines):
    assert roster.hear(SECOND, 0.1) == "wait"
    assert (roster.hear(FIRST, 0.11), roster.decide(0.11)) == ("run", [])  # its last words
    lines.remove(FIRST)
    assert roster.decide(0.12) == [(SECOND, "run")]
    assert roster.hear(FIRST, 0.13) == "wait"  # and some that were slow
    assert (roster.hear(SECOND, 0.6), roster.decide(0.6)) == ("run", [])
    assert roster.trouble("ap0", 0.6) is None


def test_a_host_that_lost_power_gives_up_its_id_by_silence(roster):
    assert (roster.hear(SECOND, 0.1), roster.decide(GONE_S)) == ("wait", [])
    assert roster.decide(GONE_S + 0.1) == [(SECOND, "run")]


@pytest.mark.parametrize(("ending", "trouble"), [(False, DYING), (True, None)])
def test_deaths_in_a_row_are_a_trouble_and_orderly_ends_are_not(roster, ending, trouble):
    for run in (3, 4, 5):
        assert roster.trouble("ap0", 5.0 * run) is None
        roster.holder("ap0").heartbeat = Heartbeat({}, ending=ending)
        assert roster.hear(Peer("ap0", run), 5.0 * run) == "run"
    assert roster.trouble("ap0", 25.0) == trouble
