"""The cost of a design and the margins of `subject_to`: arithmetic, unless they read outputs at the median point."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.expressions import Expression, parse_expression, parse_inequality
from reliability_dask.methods.design import regression
from reliability_dask.methods.design.modes import ERROR_SPAN
from reliability_dask.methods.design.regression import LocalModel
from reliability_dask.methods.design.sizes import Sizes
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.errors import BadKey
from reliability_dask.records.plain import plain

EXACT_STEP = 1e-5  # in units of size, for central differences of arithmetic
LEAST_SCALE = 1e-3  # of a formula's value, where it happens to be level


@plain
class Medians:
    """Runs at the median point, a row a design and a column a formula."""

    designs: Matrix
    values: Matrix


@dataclass(frozen=True)
class _WithKeys:
    """An expression for the driver, which knows each row's parameters but not its distribution keys."""

    expression: Expression
    keys: Mapping[str, Any]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in self.expression.names if name not in self.keys)

    def evaluate(self, values: Mapping[str, Any], rows: int) -> Matrix:
        return self.expression.evaluate({name: values[name] for name in self.names} | dict(self.keys), rows)


class Costs:
    """Formula 0 is the objective, which is zero if there is none. The others are not negative where a rule holds."""

    def __init__(self, sizes: Sizes) -> None:
        case, settings = sizes.case, sizes.case.analysis
        written_out = dict(settings.written_out)
        rules = [(text, margin) for text in settings.subject_to for margin in _margins(written_out[text])]
        self.sizes, self.has_objective = sizes, settings.minimise is not None
        self.texts = [settings.minimise or "", *(text for text, _ in rules)]
        self._formulas = [_objective(written_out.get(self.texts[0], "0")), *(margin for _, margin in rules)]
        self.needs_runs = np.array(
            [any("." not in name and name not in case.parameters for name in each.names) for each in self._formulas]
        )

    def exact(self, designs: Matrix) -> Matrix:
        """A row a design. NaN for a formula that reads an output."""
        found, known = np.full((len(designs), len(self._formulas)), np.nan), self._known(designs)
        for i in np.flatnonzero(~self.needs_runs):
            found[:, i] = self._formulas[i].evaluate(known, len(designs))
        return found

    def _known(self, designs: Matrix) -> dict[str, Any]:
        sizes = self.sizes
        known: dict[str, Any] = {**sizes.case.parameters, **dict(zip(sizes.names, designs.T, strict=True))}
        keys = {name for each in self._formulas for name in each.names if "." in name} - known.keys()
        if keys:  # a key that is an expression follows the sizes in it
            cases = [sizes.at(design) for design in designs] if sizes.case.distribution_parameters else [sizes.case]
            known |= {key: np.array([case.value_of(key) for case in cases]) for key in keys}
        return known

    def none_run(self) -> Medians:
        return Medians(np.empty((0, self.sizes.count)), np.empty((0, len(self._formulas))))

    def extended(self, medians: Medians, designs: Matrix, values: Values) -> Medians:
        """`values` are those of the median point of each design. A rule for an array holds if it does for all of it."""
        if not len(designs):
            return medians
        found = self.exact(designs)
        for row, design in enumerate(designs):
            keys = {name: value for name, value in self._known(design[None]).items() if "." in name}
            for i in np.flatnonzero(self.needs_runs).tolist():
                found[row, i] = self._read(i, _WithKeys(self._formulas[i], keys), values.take(np.array([row])))
        return Medians(np.vstack([medians.designs, designs]), np.vstack([medians.values, found]))

    def _read(self, position: int, formula: _WithKeys, values: Values) -> float:
        """A fault in a formula is raised at its first run, before any more are spent."""
        if (outputs := values.outputs(0)) is None:
            return np.nan
        expression = formula.expression
        expression.require_names({*formula.keys, *self.sizes.case.parameters, *outputs}, "parameter or output")
        found = values.of(formula)
        if position == 0 and found.size > 1:
            raise BadKey(expression.key, f"it is an array of {found.size:,}, and a cost is one number. Use sum(...).")
        return float(found.min())

    def at(self, design: Vector, medians: Medians) -> Vector:
        """NaN where the run that it needs is missing."""
        rows = np.flatnonzero((medians.designs == design).all(axis=1))
        return medians.values[rows[-1]] if len(rows) else self.exact(design[None])[0]


class LocalCosts:
    """All the formulas around one design, with local models for those that need runs."""

    def __init__(self, costs: Costs, medians: Medians, design: Vector) -> None:
        self._costs, self._sizes = costs, costs.sizes
        self._models = {int(i): self._fitted(medians, int(i), design) for i in np.flatnonzero(costs.needs_runs)}
        self.is_complete = all(self._models.values())
        values, slopes = self.at(costs.sizes.position(design))
        scales = np.fmax(np.linalg.norm(slopes, axis=1), LEAST_SCALE * np.abs(values))
        self.scales = np.where(scales > 0, scales, 1.0)  # how far each formula moves for one unit of size

    def _fitted(self, medians: Medians, formula: int, design: Vector) -> LocalModel | None:
        sizes, free = self._sizes, self._sizes.free
        rows = np.flatnonzero(np.isfinite(medians.values[:, formula]))
        if not len(rows):
            return None
        rows = rows[np.linalg.norm(sizes.position(medians.designs[rows]) - sizes.position(design), axis=1).argsort()]
        w, scale = medians.designs[rows][:, free], sizes.scale(medians.designs[rows[0]])[free]
        return regression.fit(w, medians.values[rows, formula], scale, (w > 0).all(axis=0), np.ones(free.sum(), bool))

    def values(self, designs: Matrix) -> Matrix:
        found = self._costs.exact(designs)
        for i, model in self._models.items():
            found[:, i] = model.at(designs[:, self._sizes.free])[0] if model else np.nan
        return found

    def at(self, t: Vector) -> tuple[Vector, Matrix]:
        """The formulas, and a row of slopes by t for each."""
        steps = EXACT_STEP * np.eye(len(t))
        found = self.values(self._sizes.design(t + np.vstack([0 * t, steps, -steps])))
        ahead, behind = found[1 : len(t) + 1], found[len(t) + 1 :]
        return found[0], np.nan_to_num((ahead - behind).T / (2 * EXACT_STEP)) * self._sizes.free

    def error(self, design: Vector) -> float:
        """The greatest, as a distance in units of size."""
        free: Mask = self._sizes.free
        slopes = np.linalg.norm(self.at(self._sizes.position(design))[1], axis=1)
        around = design[free] + ERROR_SPAN * np.vstack([0 * design, np.diag(self._sizes.scale(design))])[:, free]
        errors = (model.error(around).max() / (slopes[i] or 1.0) for i, model in self._models.items() if model)
        return float(max(errors, default=0.0))


@lru_cache(maxsize=64)
def _objective(text: str) -> Expression:
    return parse_expression(text, "analysis.minimise", dotted=True)


@lru_cache(maxsize=256)
def _margins(text: str) -> list[Expression]:
    return parse_inequality(text, "analysis.subject_to")
