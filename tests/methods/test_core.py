"""Problems, events, and methods that compose."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import ndtr

from reliability_dask.core.asking import Running, record, together, workers
from reliability_dask.core.batches import Batch, Values
from reliability_dask.core.events import AllOf, AnyOf, LimitState
from reliability_dask.core.problem import Problem
from reliability_dask.driver.known.archive import ExpressionArchive
from reliability_dask.driver.known.points import columns_of
from reliability_dask.methods.form.analysis import form
from reliability_dask.methods.form.findings import Goal
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.study import load_study
from tests.support.studies import UNIT, study


def answered(content, method, width=8):
    """The result of `method(problem)`, and the number of batches."""
    loaded = load_study(content)
    case = loaded.case(0)
    running, values, batches = Running(method(Problem.of_case(case, ExpressionArchive(loaded)))), None, 0
    while running.step(values, width) is not None and (batch := running.batch):
        columns = columns_of(case, batch)
        columns |= {name: np.nan_to_num(own, nan=case.parameters[name]) for name, own in batch.parameters.items()}
        values = Values(loaded.limit_states.at(columns, None, len(batch.x)).g(), np.zeros(len(batch.x), bool))
        batches += 1
    return running.result, batches


@given(st.lists(st.lists(st.integers(0, 5), max_size=4), max_size=5), st.integers(1, 9))
def test_together_gives_each_method_its_own_values_in_as_many_rounds_as_the_longest(plans, width):
    def method(number, sizes):
        total = 0.0
        for size in sizes:
            assert 1 <= (yield from workers()) <= width
            total += (yield Batch(np.full((size, 1), number + 1.0), "search")).g.sum()
            yield from record(Iteration(*[np.zeros(1)] * 2, 0, *[np.zeros(1)] * 2, 0, 0, 0, 0, number))
        return total

    running, values, rounds, rows = Running(together(*(method(*each) for each in enumerate(plans)))), None, 0, []
    while rows.extend(running.step(values, width)) or running.batch:
        values, rounds = Values(running.batch.x, np.zeros(len(running.batch.x), bool)), rounds + 1
    assert running.result == [(number + 1) * sum(sizes) for number, sizes in enumerate(plans)]
    assert rounds == max((np.count_nonzero(sizes) for sizes in plans), default=0)
    assert sorted(row.limit_state for row in rows) == [number for number, sizes in enumerate(plans) for _ in sizes]


def test_fifty_forms_take_the_batches_of_one():
    content = study("b - u1 + 0.1 * u2**2", UNIT, parameters={"b": 1}, verify=False)
    betas = np.linspace(1, 4, 50)
    one = answered(content, lambda problem: form(problem, Goal()), 8)[1]
    found, batches = answered(content, lambda p: together(*(form(p.at({"b": b}), Goal()) for b in betas)), 400)
    assert [each.result["beta"] for each in found] == approx(betas, abs=1e-3)
    assert batches <= one + 1


def test_events_nest():
    a, b, c = map(LimitState, range(3))
    g = np.array([[1.0, -1, 2], [-1, -2, 3], [1, 2, -3]])
    assert AnyOf((AllOf((a, b)), c)).join(g).tolist() == [1, -1, -3]


@pytest.mark.parametrize(
    ("kind", "probability"), [(AnyOf, ndtr(-2) + ndtr(-2.5) - ndtr(-2) * ndtr(-2.5)), (AllOf, ndtr(-2) * ndtr(-2.5))]
)
def test_one_limit_state_taken_at_other_inputs(kind, probability):
    """A parameter is changed in one, and a variable held in the other."""

    def method(problem):
        event = kind((problem.event.at({"w": 0}), problem.event.at({"u1": -0.5})))
        return form(problem.of(event), Goal())

    result = answered(study("2 - u1 - w * u2", UNIT, parameters={"w": 1}), method)[0].result
    assert result["system"]["failure_probability"] == approx(probability, rel=0.01)
    assert result["sampling"]["failure_probability"] == approx(probability, rel=0.4)
