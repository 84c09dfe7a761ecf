"""A walk or a survey of a running site, as the page shows it and steers it.

These types go over the wire and to the page as they stand, so a new field needs a default.
"""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from rfloc.records.report import Count, Name, Sentence

MOST_NOTES, MOST_LETTERS = 64, 2000
MOST_MARKS = 100

Kind: TypeAlias = Literal["walk", "survey"]
Phase: TypeAlias = Literal[
    "starting", "walking", "waiting", "measuring", "fitting", "done", "stopped", "failed"
]
Action: TypeAlias = Literal["extend", "take", "skip", "redo", "finish", "stop"]
Text: TypeAlias = Annotated[str, Meta(max_length=MOST_LETTERS)]


class Activity(Struct, frozen=True):
    """What a calibrating command is doing.

    Attributes:
        phase: "waiting" is for a tap at a mark. "done" has calibrated the site, "stopped" has
            ended without that, and "failed" has ended with an error.
        text: What goes wrong in a walk or at a mark, how far the fit has come, or how it ended.
        notes: What else the person should know: who heard the last mark, or the warnings.
        actions: What a tap may ask now.
        turn: Changes with every tap that is followed.
        ue: The one that is carried, in a survey.
        marks_m: The next marks, as (x, y, z). The first has the number `mark`, of `marks`.
        accuracy_m: What a survey has measured: the median error, and the 90th percentile unless
            over a tenth of the marks got no fix.
    """

    kind: Kind
    phase: Phase
    text: Text = ""
    notes: Annotated[tuple[Text, ...], Meta(max_length=MOST_NOTES)] = ()
    actions: Annotated[tuple[Action, ...], Meta(max_length=16)] = ()
    turn: Count = 0
    walked_s: float | None = None
    left_s: float | None = None
    ue: Name | None = None
    mark: Count | None = None
    marks: Count | None = None
    marks_m: Annotated[tuple[tuple[float, float, float], ...], Meta(max_length=MOST_MARKS)] = ()
    accuracy_m: tuple[float | None, float | None] | None = None

    @property
    def is_over(self) -> bool:
        return self.phase in ("done", "stopped", "failed")


class Tap(Struct, frozen=True):
    """It counts only in its `turn`, so that one which is sent twice does not take two marks.

    Attributes:
        place: Where the UE stands, as typed, if that is not the mark.
    """

    action: Action
    turn: Count
    place: Sentence = ""
