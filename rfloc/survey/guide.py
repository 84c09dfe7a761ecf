"""Lead a survey from point to point: where to go next, and what was heard there."""

from collections.abc import Callable, Sequence

from rfloc.base.errors import RflocError
from rfloc.base.units import NS_PER_S
from rfloc.files.tables.positions import TruthRow
from rfloc.site.schema import Site, Ue
from rfloc.site.section import Point
from rfloc.survey.dialogue import Answer, Dialogue, Question
from rfloc.survey.notebook import Notebook
from rfloc.survey.points import typed_point, unvisited
from rfloc.survey.recorder import Take


class Guide:
    """`take` is called once the UE stands at a point. In a rehearsal, `carry` puts it there."""

    def __init__(
        self,
        site: Site,
        ue: Ue,
        points: Sequence[Point],
        notebook: Notebook,
        take: Callable[[], Take],
        carry: Callable[[Point], None] | None = None,
        dialogue: Dialogue | None = None,
    ) -> None:
        self._site, self._ue, self._points = site, ue, points
        self._notebook, self._take, self._carry = notebook, take, carry
        self._dialogue = dialogue or Dialogue()
        self._to_do = unvisited(points, notebook.places())
        self._earlier = len(points) - len(self._to_do)
        self._passed: list[tuple[int, bool]] = []  # in this sitting, and whether each has a row

    def run(self) -> None:
        """Until the last point, q, the end of the input or Ctrl-C."""
        if done := self._earlier:
            print(f"{self._notebook.path} already has {done} of {len(self._points)} points.")
        if not self._to_do:
            return
        self._dialogue.begin()
        try:
            while self._step(self._dialogue.ask(self._question())):
                pass
        except (EOFError, KeyboardInterrupt):
            print()

    def _question(self) -> Question:
        return Question(
            self._ue.id,
            ahead=[self._points[index] for index in self._to_do],
            number=self._to_do[0] + 1 if self._to_do else 0,
            points=len(self._points),
            taken=self._earlier + sum(has_row for _, has_row in self._passed),
            may_redo=bool(self._passed),
        )

    def _step(self, answer: Answer) -> bool:
        """Act on one answer. Returns whether to go on."""
        try:
            if answer.action == "redo":
                self._redo()
            elif answer.action in ("stop", "finish") or not self._to_do:
                return False
            elif answer.action == "skip":
                self._passed.append((self._to_do.pop(0), False))
            else:
                self._visit(answer.place)
        except RflocError as error:  # a slip or a full disk: mend it, and stay at this point
            self._dialogue.refuse(str(error))
        return True

    def _redo(self) -> None:
        if not self._passed:
            path = self._notebook.path
            raise RflocError(f"nothing to redo yet; for an earlier point, edit {path}")
        if self._passed[-1][1]:
            self._notebook.drop_last()
        self._to_do.insert(0, self._passed.pop()[0])

    def _visit(self, typed: str) -> None:
        point = self._points[self._to_do[0]]
        if typed:
            point = typed_point(typed, point[2], self._site, self._ue)
        if self._carry:
            self._carry(point)
        self._dialogue.hold_still()
        take = self._take()
        for line in (*take.troubles, *self._hearing(take)):
            self._dialogue.say(line)
        if take.heard is not None and not take.hearing(self._ue.id):
            raise RflocError(f"not kept; check that {self._ue.id} transmits, or skip the point")
        self._notebook.add(TruthRow(take.time_ns / NS_PER_S, self._ue.id, *point))
        self._passed.append((self._to_do.pop(0), True))

    def _hearing(self, take: Take) -> list[str]:
        if take.heard is None:
            return ["noted"]
        lines = []
        for tx in (self._ue, *self._site.beacons):
            heard = take.hearing(tx.id)
            line = f"{tx.id} heard by {len(heard)} of {len(self._site.aps)} APs"
            deaf = [ap.id for ap in self._site.aps if ap.id not in heard]
            if heard and deaf:  # name whichever are fewer
                fewer = ("only", *heard) if len(heard) < len(deaf) else ("not", *deaf)
                line += f": {' '.join(fewer)}"
            lines.append(line)
        beacons = [beacon.id for beacon in self._site.beacons]
        if beacons and not take.hearing(*beacons):
            lines.append(
                "without a beacon the point is of little use; start one, and redo the point"
            )
        return lines
