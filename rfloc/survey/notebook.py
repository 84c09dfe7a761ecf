"""The survey's table. It is all the state there is, so a survey resumes from it alone."""

from pathlib import Path

from rfloc.files.output import safe_output
from rfloc.files.tables.positions import SURVEY_TABLE, TruthRow, TruthWriter, read_truth
from rfloc.site.schema import Site
from rfloc.site.section import Point


class Notebook:
    """Makes `survey.csv` in the folder, or goes on with the one that is there."""

    def __init__(self, folder: Path, site: Site) -> None:
        self.path, self._site = folder / SURVEY_TABLE, site
        TruthWriter(self.path, append=True).close()

    def places(self) -> list[Point]:
        if len(self._lines()) == 1:
            return []
        return [(row.x_m, row.y_m, row.z_m) for row in read_truth(self.path, self._site)]

    def add(self, row: TruthRow) -> None:
        with TruthWriter(self.path, append=True) as writer:
            writer.write(row)

    def drop_last(self) -> None:
        """Its snapshots stay in the recording, where they do no harm without a label."""
        kept = self._lines()[:-1]
        with safe_output(self.path, force=True) as file:
            file.write(b"".join(line + b"\n" for line in kept))

    def _lines(self) -> list[bytes]:
        return [line for line in self.path.read_bytes().splitlines() if line.strip()]
