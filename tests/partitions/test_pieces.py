"""Passes over a table's pieces: on threads, and shared by several tasks."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity
from pymc_csrbf.tables import Pieces, Table

pytestmark = pytest.mark.usefixtures("small_samples")
TABLE = Table(np.arange(20_000.0)[:, None], None, None, ["x"])


def sums(count):
    def task(pieces):
        own = pieces.mapped(lambda rows: rows[rows.y < 10 * count])
        return [own.total(lambda rows, j=j: (rows.y**j).sum()) for j in range(count)]

    return task


def test_tasks_share_their_passes_even_when_nested():
    passes = []
    pieces = Pieces(lambda *functions: passes.append(1) or TABLE.pieces.run(*functions))
    results = pieces.together([sums(0), sums(2), lambda own: own.together([sums(3), sums(1)])])
    assert results == [[], [20, 190], [[30, 435, 8555], [10]]] and len(passes) == 3


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("in_a_pass", [True, False])
def test_an_error_ends_every_task(error, in_a_pass):
    def fail(*arguments):
        raise error("this one")

    def task(pieces):
        pieces.total(len)
        return pieces.total(fail) if in_a_pass else fail()

    before = threading.active_count()
    with pytest.raises(error, match="this one"):
        TABLE.pieces.together([sums(5), task, sums(5), sums(1)])
    assert threading.active_count() == before


@pytest.mark.parametrize("columns", [1, 3])
def test_threads_do_not_change_a_fit(monkeypatch, columns):
    monkeypatch.setattr("pymc_csrbf.fitting.likelihood._BLOCK_ROWS", 400)
    monkeypatch.setattr("pymc_csrbf._threads.cpu_count", lambda: 4)
    rows = np.random.default_rng(0).gamma(3, size=(20_000, columns))
    fits = [(WendlandDensity, rows), (ConditionalWendlandDensity, rows[:, 1:], rows[:, 0])]
    for kind, *arguments in fits[:columns]:
        one, three = (kind(n_jobs=n, random_state=0).fit(*arguments) for n in (1, 3))
        assert_array_equal(one.score_samples(*arguments), three.score_samples(*arguments))
