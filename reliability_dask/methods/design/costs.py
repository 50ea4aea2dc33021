"""The cost of a design and the margins of its constraints: arithmetic, unless they read outputs at the median point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reliability_dask.core.asking import Asking, together
from reliability_dask.core.batches import Batch
from reliability_dask.expressions import Expression, parse_expression, parse_inequality
from reliability_dask.methods.design.space import DesignSpace
from reliability_dask.numerics.surrogate.features import Features
from reliability_dask.numerics.surrogate.gaussian_process import GaussianProcess
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Case

MOST_FITTED = 100  # runs, the nearest


@dataclass(frozen=True)
class _WithKeys:
    """An expression for the driver, which knows each row's parameters but not its distribution keys."""

    expression: Expression
    keys: Mapping[str, float]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in self.expression.names if name not in self.keys)

    def evaluate(self, values: Mapping[str, Any], rows: int) -> Matrix:
        return self.expression.evaluate({name: values[name] for name in self.names} | dict(self.keys), rows)


class Costs:
    """Formula 0 is the cost, which is zero if there is none. The others are not negative where a constraint holds."""

    def __init__(self, case: Case, space: DesignSpace) -> None:
        settings, written_out = case.analysis, dict(case.analysis.written_out)
        margins = [
            (text, margin)
            for text in settings.subject_to
            for margin in parse_inequality(written_out[text], "analysis.subject_to")
        ]
        self.texts = [settings.minimise or "", *(text for text, _ in margins)]
        cost = parse_expression(written_out.get(self.texts[0], "0"), "analysis.minimise", dotted=True)
        self._space, self._formulas = space, [cost, *(margin for _, margin in margins)]
        self.need_runs = np.array(
            [any("." not in name and name not in case.parameters for name in each.names) for each in self._formulas]
        )
        self._measured: dict[tuple[float, ...], Vector] = {}
        self._fit: tuple[Features, GaussianProcess] | None = None
        self._residual = np.zeros(self.need_runs.sum())

    def exact(self, design: Vector) -> Vector:
        """NaN for a formula that reads an output, unless the design has been run."""
        if (found := self._measured.get(tuple(design))) is not None:
            return found.copy()
        case, found = self._space.at(design).case, np.full(len(self._formulas), np.nan)
        for i in np.flatnonzero(~self.need_runs):
            found[i] = self._formulas[i].evaluate({n: case.value_of(n) for n in self._formulas[i].names}, 1)[0]
        return found

    def at(self, design: Vector) -> Vector:
        """With a Gaussian process for the formulas that read outputs."""
        found = self.exact(design)
        if self._fit is not None:
            found[self.need_runs] = self._fit[1].median(self._fit[0].of(design[None]))[0] + self._residual
        return found

    def measure(self, designs: Matrix) -> Asking[None]:
        """Runs their median points if need be. `at` is then exact at the first."""
        if not self.need_runs.any():
            return
        yield from together(*map(self._run, designs))
        space, centre = self._space, designs[0]
        usable = [np.array(design) for design, values in self._measured.items() if np.isfinite(values).all()]
        if usable := sorted(usable, key=lambda design: space.distance(design, centre))[:MOST_FITTED]:
            usual = [space.relaxed(t) for t in np.linspace(*space.box(centre, 3.0))]
            features, values = Features.usual_for(np.array(usual)), np.array([self.exact(d) for d in usable])
            process = GaussianProcess(points := features.of(np.array(usable)), values[:, self.need_runs])
            self._fit, self._residual = (features, process), values[0, self.need_runs] - process.median(points)[0]

    def _run(self, design: Vector) -> Asking[None]:
        """A fault in a formula is raised at its first run. A constraint on an array has to hold for all of it."""
        problem, found = self._space.at(design), self.exact(design)
        values = yield from problem.ask(
            Batch(problem.transform.u_to_x(np.zeros((1, problem.transform.size))), "search")
        )
        outputs = values.outputs(0)
        for i in np.flatnonzero(self.need_runs) if outputs else ():
            formula = self._formulas[i]
            keys = {name: problem.case.value_of(name) for name in formula.names if "." in name}
            formula.require_names({*keys, *problem.case.parameters, *(outputs or ())}, "parameter or output")
            own = values.of(_WithKeys(formula, keys))
            if i == 0 and own.size > 1:
                raise BadKey(formula.key, f"it is an array of {own.size:,}, and a cost is one number. Use sum(...).")
            found[i] = own.min()
        self._measured[tuple(design)] = found
