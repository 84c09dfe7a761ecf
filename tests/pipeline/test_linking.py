"""Subroutines give what their plain Python gives, however they are built into kernels."""

import sys

import numba
import numpy as np
import pytest

from rfloc.base import kernels


@pytest.fixture(params=sorted({False, kernels.KNOWN_NUMBA}), ids=lambda own: f"own linking {own}")
def built(request, monkeypatch, tmp_path):
    monkeypatch.setattr(kernels, "KNOWN_NUMBA", request.param)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @kernels.subroutine
    def scaled_sum(values, factor=2, ends=(0, 1)):
        return (values[ends[0]] + values[ends[1]]) * factor

    @kernels.subroutine
    def tail(values):
        return values[1:]

    @kernels.subroutine
    def filled(count):
        made = np.empty(count)
        for index in range(count):
            made[index] = index
        return made

    def work(values):
        rest = tail(filled(len(values)))
        total = (
            scaled_sum(values)
            + scaled_sum(values, factor=3)
            + scaled_sum(rest, 1, (0, len(rest) - 1))
        )
        return total, rest, tail(values)

    return kernels.kernel(work), work


def test_results_agree_and_arrays_are_neither_leaked_nor_freed_early(built):
    compiled, plain = built
    values = np.arange(5.0) ** 2
    held = sys.getrefcount(values)
    results = [compiled(values) for _ in range(20)]
    for found in results:
        np.testing.assert_equal(found, plain(values))
    del results, found
    assert sys.getrefcount(values) == held
