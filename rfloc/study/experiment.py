"""Run each case of a study over several seeds, go on where it stopped, and gather the errors."""

import hashlib
import itertools
import logging
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

import rfloc
from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.base.units import FloatArray
from rfloc.pipeline.methods import METHODS, method_named
from rfloc.pipeline.plugins import code_digest
from rfloc.ranging.ranger import Estimator
from rfloc.simulation.scenes import Scene, simulate_epochs
from rfloc.site.network import Network
from rfloc.site.schema import Site
from rfloc.study.executors import run_trials
from rfloc.study.journal import Journal, Key
from rfloc.study.trial import Score, Trial, run_trial

MAX_TRIALS = 100_000
MAX_SCORES = 10_000_000  # all are held in memory

Labels = dict[str, str]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Case:
    """One site, and what sets it apart. All of a study's cases have labels of the same names."""

    labels: Labels
    site: Site


@dataclass(frozen=True)
class Study:
    """Every case is run with `seeds` seeds, counting up from its site's, for `epochs` each."""

    cases: tuple[Case, ...]
    methods: tuple[str, ...]
    scene: Scene
    seeds: int
    epochs: int
    functions: Mapping[str, Estimator] = field(default_factory=dict)  # as in a Trial


@dataclass(frozen=True, eq=False)
class Result:
    """One method on one case: each score, with its seed."""

    labels: Labels
    method: str
    scores: list[tuple[int, Score]]

    @property
    def errors_m(self) -> FloatArray:
        """Infinite without a fix, so that a method gains nothing by giving up."""
        return _or_infinite([score.error_m for _, score in self.scores])

    @property
    def range_errors_m(self) -> FloatArray:
        return _or_infinite([score.range_error_m for _, score in self.scores])


def quantile(errors_m: FloatArray, share: float) -> float:
    """One of the errors: nothing lies between a finite one and an infinite one."""
    return float(np.quantile(errors_m, share, method="inverted_cdf"))


def run_study(
    study: Study, folder: Path, scheduler: str | None = None, progress: Progress = silent
) -> list[Result]:
    """Run the trials that the folder's journal lacks. Results are by case, then by method."""
    _check(study)
    most = max(len(case.site.ues) for case in study.cases) * len(study.methods) * study.epochs
    with Journal(folder, _settings(study), most) as journal:
        wanted = {key: trial for key, trial in _trials(study) if key not in journal.done}
        if journal.done and journal.release != rfloc.__version__:
            log.warning(
                f"{folder} keeps {len(journal.done)} trials of a study begun with rfloc "
                f"{journal.release}; for this release's results alone, choose another folder"
            )
        with closing(run_trials(wanted, scheduler)) as finished:
            for key, scores in progress(finished, "running trials", len(wanted)):
                journal.add(key, scores)
    return _results(study, journal.done)


def run_study_here(study: Study) -> list[Result]:
    """The same in this process, where a notebook's functions are known, and with no journal."""
    _check(study)
    return _results(study, {key: run_trial(trial) for key, trial in _trials(study)})


def _results(study: Study, done: Mapping[Key, list[Score]]) -> list[Result]:
    return [
        Result(
            case.labels,
            method,
            [
                (case.site.simulation.seed + draw, score)
                for draw in range(study.seeds)
                for score in done[number, draw]
                if score.method == method
            ],
        )
        for number, case in enumerate(study.cases)
        for method in study.methods
    ]


def label_text(labels: Labels) -> str:
    return ", ".join(f"{key} = {value}" for key, value in labels.items())


def _trials(study: Study) -> Iterator[tuple[Key, Trial]]:
    for (number, case), draw in itertools.product(enumerate(study.cases), range(study.seeds)):
        simulation = replace(case.site.simulation, seed=case.site.simulation.seed + draw)
        site = replace(case.site, simulation=simulation)
        yield (number, draw), Trial(site, study.methods, study.scene, study.epochs, study.functions)


def _check(study: Study) -> None:
    """Refuse now what a worker would refuse an hour into the study."""
    if study.seeds < 1:
        raise RflocError(f"cannot run {study.seeds} seeds; ask for 1 or more")
    ues = sum(len(case.site.ues) for case in study.cases)
    sizes = {
        "trials": (len(study.cases) * study.seeds, MAX_TRIALS),
        "fixes": (ues * len(study.methods) * study.seeds * study.epochs, MAX_SCORES),
    }
    for name, (count, most) in sizes.items():
        if count > most:
            raise RflocError(
                f"the study has {count} {name}, over the limit of {most}; ask for fewer values, "
                "seeds or epochs"
            )
    for case in study.cases:
        try:
            for method in study.methods:
                method_named(study.functions.get(method, method), case.site)
            simulate_epochs(case.site, study.scene, study.epochs)
        except RflocError as error:
            where = f"with {label_text(case.labels)}: " if case.labels else ""
            raise RflocError(f"{where}{error}") from None


def _settings(study: Study) -> dict[str, Any]:
    """All that the scores depend on, under the names that an error should use."""
    installed = [name for name in study.methods if name not in METHODS]
    return {
        "cases": [list(case.labels.items()) for case in study.cases],
        "methods": study.methods,
        "scene": study.scene,
        "number of seeds": study.seeds,
        "number of epochs": study.epochs,
        "site": hashlib.sha256(b"".join(_essence(case.site) for case in study.cases)).hexdigest(),
        **{f'code of the method "{name}"': code_digest(name) for name in installed},
    }


def _essence(site: Site) -> bytes:
    """A digest of a site, which stays the same if its files are moved or site files gain a key."""
    simulation = site.simulation
    if simulation.paths_file:
        with Path(simulation.paths_file).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        simulation = replace(simulation, paths_file=digest)
    area = replace(site.area, image=None)
    bare = replace(site, area=area, network=Network(), simulation=simulation, mqtt=None)
    return hashlib.sha256(msgspec.json.encode(_chosen(bare), order="sorted")).digest()


def _chosen(value: object) -> object:
    """Without the keys that have their defaults."""
    if isinstance(value, msgspec.Struct):
        return {
            field.encode_name: _chosen(getattr(value, field.name))
            for field in msgspec.structs.fields(value)
            if getattr(value, field.name) != field.default
        }
    return list(map(_chosen, value)) if isinstance(value, tuple) else value


def _or_infinite(values: list[float | None]) -> FloatArray:
    return np.array([np.inf if value is None else value for value in values])
