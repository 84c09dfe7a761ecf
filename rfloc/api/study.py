"""A study from Python, where a method may be a function."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from rfloc.api.arguments import check_site, count_of
from rfloc.api.tables import Table, table_of
from rfloc.base.arguments import expect
from rfloc.base.blas import one_blas_thread
from rfloc.base.errors import RflocError
from rfloc.pipeline.methods import MethodChoice, method_named
from rfloc.pipeline.plugins import name_of
from rfloc.site.schema import Site
from rfloc.study.experiment import Study, run_study_here
from rfloc.study.sweep import METHOD, label_of, sweep_cases

_COLUMNS = "method", "seed", "epoch", "ue", "x_m", "y_m", "error_m", "range_error_m"


@one_blas_thread
def sweep(
    site: Site,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    method: MethodChoice | Sequence[MethodChoice] = "default",
    scene: Literal["random", "walk"] = "random",
    seeds: int = 4,
    epochs: int = 25,
) -> Table:
    """Simulate each combination of values, and score every method on the same snapshots.

    Returns:
        A column for each varied key, then those of a study's errors.csv. Without a fix, the
        error is infinite.
    """
    check_site(site)
    if not isinstance(scene, str) or scene not in ("random", "walk"):
        raise RflocError(f'scene is {scene!r:.40}; give "random" or "walk"')
    methods, axes = _by_name(site, method), _axes(vary)
    study = Study(
        sweep_cases(site, axes),
        tuple(methods),
        scene,
        count_of("seeds", seeds),
        count_of("epochs", epochs),
        {name: each for name, each in methods.items() if not isinstance(each, str)},
    )
    rows = [
        (
            *(_cell(axes[key][label], label) for key, label in result.labels.items()),
            *(score.method, seed, score.epoch, score.ue, score.x_m, score.y_m),
            *(math.inf if m is None else m for m in (score.error_m, score.range_error_m)),
        )
        for result in run_study_here(study)
        for seed, score in result.scores
    ]
    return table_of([*axes, *_COLUMNS], rows)


def _by_name(site: Site, method: MethodChoice | Sequence[MethodChoice]) -> dict[str, MethodChoice]:
    listed: list[Any] = list(method) if isinstance(method, list | tuple) else [method]
    if not listed:
        raise RflocError('method is empty; give at least one, such as "default"')
    names = [each for each in listed if isinstance(each, str)]
    methods: dict[str, MethodChoice] = {}
    for each in listed:
        name = each
        if not isinstance(each, str):
            method_named(each, site)
            name, number = name_of(each), 1
            while name in methods or name in names:  # such as two partials of one function
                number += 1
                name = f"{name_of(each)}-{number}"
        methods[name] = each
    return methods


def _axes(vary: Mapping[str, Iterable[Any]] | None) -> dict[str, dict[str, Any]]:
    remedy = 'give lists by key, as in {"ap.antennas": [1, 2, 4]}'
    expect("vary", vary, (Mapping, type(None)), remedy)
    axes = {}
    for key, values in (vary or {}).items():
        expect("a key of vary", key, (str,), remedy)
        if key.lower() == METHOD:
            raise RflocError("vary holds the methods; give them as method=[...]")
        expect(f'vary["{key}"]', values, (list, tuple, range, np.ndarray), remedy)
        plain = [v.tolist() if isinstance(v, np.generic | np.ndarray) else v for v in values]
        if not plain:
            raise RflocError(f'vary["{key}"] is empty; {remedy}')
        axes[key] = {label_of(value): value for value in plain}
    return axes


def _cell(value: object, label: str) -> object:
    return value if isinstance(value, int | float) else label
