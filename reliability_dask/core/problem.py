"""The question that an algorithm is asked: the variables, an event, and the runs that are known already."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from reliability_dask.core.archive import Archive, Runs
from reliability_dask.core.asking import Asking
from reliability_dask.core.batches import Batch, Values, merge, split
from reliability_dask.core.events import AllOf, AnyOf, Event, LimitState
from reliability_dask.distributions import Transform, transform_of
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.inputs.settings import AnalysisSettings

RARE_INTENSITY = 3.0  # in u: where a search starts on a hazard curve, whose median is often too slight to move g


@dataclass(frozen=True, eq=False)
class Problem:
    """Values that pass through it have a column of g for each limit state of the event, less its threshold."""

    case: Case
    event: Event
    archive: Archive | None = None
    moved: Mapping[str, float] = field(default_factory=dict)  # by `at`, from the values that the driver knows

    @classmethod
    def of_case(cls, case: Case, archive: Archive | None = None) -> Self:
        """The study's own question."""
        own = tuple(map(LimitState, range(len(case.limit_states))))
        return cls(case, own[0] if len(own) == 1 else (AllOf if case.system == "parallel" else AnyOf)(own), archive)

    def of(self, event: Event) -> Self:
        return replace(self, event=event)

    def at(self, values: Mapping[str, float]) -> Self:
        """With other values of parameters or of VARIABLE.key, such as the design variables."""
        case = self.case
        for name, value in values.items():
            case = case.with_value(name, value)
        carried = {name: value for name, value in values.items() if name in case.parameters or name in case.field_keys}
        return replace(self, case=case, moved={**self.moved, **carried})

    def with_settings(self, settings: AnalysisSettings) -> Self:
        return replace(self, case=replace(self.case, analysis=settings))

    @property
    def settings(self) -> AnalysisSettings:
        return self.case.analysis

    @cached_property
    def transform(self) -> Transform:
        return transform_of(self.case)

    @cached_property
    def costly(self) -> Mask:
        """The variables that the model reads, whose change costs a run."""
        return np.array([name in self.case.model_inputs for name in self.transform.names])

    @cached_property
    def used(self) -> Mask:
        """The variables that can move g, through the model or outside it."""
        return self.costly | np.array([name in self.case.outside_inputs for name in self.transform.names])

    @property
    def names(self) -> list[str]:
        """Of the event's limit states."""
        return [self.case.limit_states[each.index] for each in self.event.limit_states]

    @property
    def label(self) -> int:
        """What its iteration records go under: the limit state, or −1 for several at once."""
        return self.event.index if isinstance(self.event, LimitState) else -1

    @property
    def start(self) -> Vector:
        """In u, where the study has a search begin. A variable that it leaves out is at its median."""
        if self.settings.start_x:
            return self.transform.start_u(self.settings.start_x)
        read = (each for each, is_used in zip(self.case.variables, self.used, strict=True) if is_used)
        start = {each.name: RARE_INTENSITY for each in read if each.distribution == "hazard"}
        return np.array([{**start, **(self.settings.start_u or {})}.get(name, 0.0) for name in self.transform.names])

    @property
    def takes_one_run(self) -> bool:
        """Whether every limit state is taken at the point itself. Only then does a known run show the event."""
        return not any(each.inputs for each in self.event.limit_states)

    # Runs

    def evaluate(self, u: Matrix, purpose: str = "search") -> Asking[Vector]:
        """The event's g at points of standard normal space: −∞ where a run collapsed, and NaN where one crashed."""
        values = yield from self.ask(Batch(self.transform.u_to_x(u), purpose))
        return self.event.join(values.g)

    def ask(self, batch: Batch) -> Asking[Values]:
        """A row takes one run for each set of inputs that the event's limit states are taken at."""
        if not len(batch.x):
            return Values(np.empty((0, len(self.event.limit_states))), np.zeros(0, bool), width=(yield batch).width)
        settings = list(dict.fromkeys(each.inputs for each in self.event.limit_states))
        batches = [self._taken_at(batch, dict(inputs)) for inputs in settings]
        answers = split((yield replace(merge(batches), iterations=batch.iterations)), batches)
        if len(answers) == 1:
            return self._of_event(answers[0])
        own = [self._of_event(values).g for values in answers]
        g = np.column_stack([own[settings.index(each.inputs)][:, i] for i, each in enumerate(self.event.limit_states)])
        skipped = np.any([values.skipped for values in answers], axis=0)
        return Values(g, skipped, self.event.join(g) == -np.inf, width=answers[0].width)

    def _taken_at(self, batch: Batch, inputs: Mapping[str, float]) -> Batch:
        if not (inputs or self.moved):
            return batch
        held = np.array([inputs.get(name, np.nan) for name in self.transform.names])
        x, beside = (rows if rows is None else np.where(np.isnan(held), rows, held) for rows in (batch.x, batch.beside))
        parameters = dict(batch.parameters)
        for name, value in self.moved.items():
            parameters[name] = np.nan_to_num(parameters.get(name, np.full(len(batch.x), np.nan)), nan=value)
        parameters |= {
            name: np.full(len(batch.x), value) for name, value in inputs.items() if name in self.case.parameters
        }
        return replace(batch, x=x, beside=beside, parameters=parameters)  # type: ignore[arg-type]

    def _of_event(self, values: Values) -> Values:
        own = self.event.limit_states
        g = values.g[:, [each.index for each in own]] - np.array([each.threshold for each in own])
        g[values.collapsed] = -np.inf
        return replace(values, g=g)

    # The archive, which costs no run

    def known_runs(self) -> Runs | None:
        runs = self.archive.runs(self.case) if self.archive and self.takes_one_run else None
        return runs if runs is not None and len(runs.x) else None

    def values_of_runs(self, x: Matrix, rows: Vector) -> Values:
        """Of these rows of `known_runs`. `x` is theirs, with the variables that the model does not read filled in."""
        assert self.archive is not None
        return self._of_event(self.archive.values_of_runs(self.case, x, rows))

    def values_from(self, x: Matrix, outputs: Mapping[str, Matrix]) -> Values:
        """From outputs in the shape of `Runs.outputs`, such as a surrogate's."""
        assert self.archive is not None
        return self._of_event(self.archive.values(self.case, x, outputs))
