"""How a survey speaks with the person: at the terminal, or on the running site's page."""

from typing import NamedTuple

from rfloc.records.activity import MOST_MARKS, Action, Phase
from rfloc.site.section import Point
from rfloc.survey.calibrate import LEAST_PLACES
from rfloc.survey.showing import Showing

KEYS = """\
  Enter      the UE stands there: take the point
  X Y [Z]    it stands here instead (metres): take the point
  s, r, q    skip this point, redo the last one, quit (the same command resumes)"""
_WORDS: tuple[tuple[str, Action], ...] = ("skip", "skip"), ("redo", "redo"), ("quit", "stop")


class Question(NamedTuple):
    """The points `ahead` are still to do. The first of them has this `number`, of all `points`."""

    ue: str
    ahead: list[Point]
    number: int
    points: int
    taken: int
    may_redo: bool


class Answer(NamedTuple):
    """To "take" a point, the `place` is where the UE stands instead, if anywhere."""

    action: Action
    place: str = ""


class Dialogue:
    """At the terminal."""

    def begin(self) -> None:
        print(KEYS)

    def ask(self, question: Question) -> Answer:
        last = "That was the last point. Enter to finish, or r to redo it"
        line = input(f"{_prompt(question) if question.ahead else last}: ").strip().lower()
        named = (Answer(action) for word, action in _WORDS if line in (word, word[0]))
        return next(named, Answer("take", line))

    def hold_still(self) -> None:
        print("  hold still ...", flush=True)

    def say(self, line: str) -> None:
        print(f"  {line}")

    def refuse(self, why: str) -> None:
        print(f"  {why}")


class ShownDialogue(Dialogue):
    """At the terminal, while the page shows where to go."""

    def __init__(self, page: Showing) -> None:
        self._page, self._said, self._refused = page, list[str](), ""
        self._question: Question | None = None

    def ask(self, question: Question) -> Answer:
        self._put(question)
        return super().ask(question)

    def hold_still(self) -> None:
        self._show("measuring")
        super().hold_still()

    def say(self, line: str) -> None:
        self._said.append(line)
        super().say(line)

    def refuse(self, why: str) -> None:
        self._refused = why
        super().refuse(why)

    def _put(self, question: Question, *actions: Action) -> None:
        self._question = question
        self._show("waiting", *actions)
        self._said, self._refused = [], ""

    def _show(self, phase: Phase, *actions: Action) -> None:
        assert self._question
        ue, ahead, number, points, *_ = self._question
        self._page.show(
            phase,
            self._refused,
            notes=self._said,
            actions=actions,
            ue=ue,
            mark=number,
            marks=points,
            marks_m=tuple(ahead[:MOST_MARKS]),
        )


class TappedDialogue(ShownDialogue):
    """On the page.

    Attributes:
        is_finished: Whether no point is left, or the person has had enough of them.
    """

    is_finished = True

    def begin(self) -> None:
        print("Take each point on the live page.", flush=True)

    def ask(self, question: Question) -> Answer:
        self.is_finished = not question.ahead
        if self.is_finished:
            return Answer("finish")
        offered: dict[Action, bool] = {
            "take": True,
            "skip": True,
            "redo": question.may_redo,
            "finish": question.taken >= LEAST_PLACES,
            "stop": True,
        }
        self._put(question, *(action for action in offered if offered[action]))
        print(_prompt(question), flush=True)
        tap = self._page.wait_for_tap()
        self.is_finished = tap.action == "finish"
        return Answer(tap.action, tap.place.strip())


def _prompt(question: Question) -> str:
    place = "x {:.10g}, y {:.10g}, z {:.10g}".format(*question.ahead[0])
    return f"Point {question.number} of {question.points}: put {question.ue} at {place}"
