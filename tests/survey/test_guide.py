"""The survey's dialogue and its table, with a scripted person and scripted takes."""

import io
from itertools import count
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfloc.base.errors import RflocError
from rfloc.files.tables.positions import read_truth
from rfloc.records.activity import Tap
from rfloc.survey.dialogue import TappedDialogue
from rfloc.survey.guide import Guide
from rfloc.survey.notebook import Notebook
from rfloc.survey.points import proposed_points, read_points, typed_point
from rfloc.survey.recorder import Take
from tests.sites import corridor

SITE = corridor()
UE = SITE.ues[0]
POINTS = [(5.0, 2.0, 1.5), (15.0, 8.0, 1.5), (25.0, 2.0, 1.5)]
ALL_HEARD = {ap.id: {"ue0", "beacon0"} for ap in SITE.aps}


@pytest.fixture
def sitting(tmp_path, monkeypatch):
    """Types the lines, and returns the table's (time, x, y) rows. Takes count the seconds."""
    clock = count(1)

    def run(*lines, heard=ALL_HEARD):
        monkeypatch.setattr("sys.stdin", io.StringIO("".join(f"{line}\n" for line in lines)))
        notebook = Notebook(tmp_path, SITE)
        Guide(SITE, UE, POINTS, notebook, lambda: Take(next(clock) * 10**9, heard)).run()
        rows = read_truth(notebook.path) if notebook.places() else []
        return [(row.time_s, row.x_m, row.y_m) for row in rows]

    return run


def test_typing_skipping_and_resuming(sitting):
    assert sitting("q") == []
    assert sitting("5,2 2,1", "S") == [(1, 5.2, 2.1)]  # and then the input ends
    assert sitting("s", "", "") == [(1, 5.2, 2.1), (2, 25, 2)]
    assert sitting("", "") == [(1, 5.2, 2.1), (2, 25, 2), (3, 15, 8)]
    assert len(sitting("", "")) == 3


def test_redo_replaces_a_point_even_the_last(sitting):
    assert sitting("", "r", "", "", "", "r", "24 3", "") == [(2, 5, 2), (3, 15, 8), (5, 24, 3)]


def test_redo_takes_back_a_skip_and_keeps_the_point_before_it(sitting):
    assert sitting("", "s", "r", "") == [(1, 5, 2), (2, 15, 8)]


def test_on_the_page_a_typed_place_is_no_command_and_a_slip_stands_out(tmp_path):
    taps = iter([Tap("take", 0, "q"), Tap("take", 0, "6 2"), Tap("stop", 0)])
    shown, notebook = [], Notebook(tmp_path, SITE)
    page = SimpleNamespace(show=lambda *words, **_: shown.append(words), wait_for_tap=taps.__next__)
    dialogue = TappedDialogue(page)
    Guide(SITE, UE, POINTS, notebook, lambda: Take(10**9, ALL_HEARD), None, dialogue).run()
    assert [text[:19] for phase, text in shown if phase == "waiting"] == [
        "",
        "that is no position",
        "",
    ]
    assert (notebook.places(), dialogue.is_finished) == ([(6, 2, 1.5)], False)


def test_redo_leaves_an_earlier_sittings_points_alone(sitting, capsys):
    sitting("", "q")
    assert sitting("r", "q") == [(1, 5, 2)]
    assert "nothing to redo" in capsys.readouterr().out


@pytest.mark.parametrize("slip", ["5", "5,2", "x y", "1 2 3 4", "nan 2", "500 200", "5 2 150"])
def test_a_slip_is_explained_and_the_point_asked_again(sitting, capsys, slip):
    assert sitting(slip, "") == [(1, 5, 2)]
    assert "metres" in capsys.readouterr().out.split("Point 1 of 3")[1]


def test_it_tells_who_heard_what_and_keeps_no_point_that_nobody_heard(sitting, capsys):
    assert sitting("", heard={"ap0": {"beacon0"}}) == []
    assert "not kept" in capsys.readouterr().out
    heard = {ap.id: {"ue0"} for ap in SITE.aps[1:]} | {"ap2": {"ue0", "beacon0"}}
    assert sitting("", heard=heard) == [(2, 5, 2)]
    said = capsys.readouterr().out
    assert "ue0 heard by 7 of 8 APs: not ap0\n" in said
    assert "beacon0 heard by 1 of 8 APs: only ap2\n" in said


@given(
    st.integers(0, 3000),
    st.integers(0, 1000),
    st.sampled_from([". ", ".,", "., ", ".;", ", ", ",;", ",, ", ",\t"]),
)
@settings(derandomize=True, deadline=None)
def test_a_position_may_be_typed_in_any_usual_way(x_cm, y_cm, marks):
    text = marks[1:].join(f"{cm / 100:.2f}".replace(".", marks[0]) for cm in (x_cm, y_cm))
    assert typed_point(text, 1.2, SITE, UE) == (x_cm / 100, y_cm / 100, 1.2)


def test_proposed_points_reach_every_part_of_the_floor():
    points = proposed_points(SITE, UE)
    assert len(points) == 20
    assert {(x_m // 10, y_m // 5) for x_m, y_m, _ in points} == {(i % 3, i // 3) for i in range(6)}


def test_an_own_list_is_read_as_people_save_it(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("X (m);Y (m);Z (m)\r\n1,5;2;\r\n3;4;0,8\r\n", "utf-16")
    assert read_points(path, SITE, UE) == [(1.5, 2, 1.5), (3, 4, 0.8)]
    path.write_text("x_m,y_m\n1,2\n150,200\n")
    with pytest.raises(RflocError, match="line 3: x = 150 is outside"):
        read_points(path, SITE, UE)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(RflocError, match="headings so that it has x_m and y_m"):
        read_points(path, SITE, UE)
