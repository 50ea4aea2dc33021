"""Every sample is asked for here, and counted."""

from reliability_dask.core.asking import Asking
from reliability_dask.core.batches import Batch, Values
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.methods.sampling import EstimateSoFar, SamplingHistory, SamplingResult

LONGEST_HISTORY = 40


class Budget:
    def __init__(self, space: SampleSpace, earlier: "Budget | None" = None) -> None:
        """It goes on from the counts of an `earlier` one, which sampled another event."""
        self._space = space
        self.evaluations: int = earlier.evaluations if earlier else 0
        self.crashed: int = earlier.crashed if earlier else 0
        self.collapsed: int = earlier.collapsed if earlier else 0
        self.failing = 0
        self._history: list[tuple[int, EstimateSoFar]] = []

    @property
    def left(self) -> int:
        return self._space.settings.max_evaluations - self.evaluations

    def spend(self, x: Matrix, parameters: dict[str, Vector] | None = None) -> Asking[Values]:
        estimate = self._history[-1][1] if self._history else None
        batch = Batch(x, "sampling", parameters=parameters or {}, estimate=estimate)
        self.evaluations += len(x)
        values = yield from self._space.problem.ask(batch)
        self.crashed += int(values.failed.sum())
        self.collapsed += int(values.collapsed.sum())
        self.failing += int((self._space.event_g(values) <= 0).sum())
        return values

    def note(self, found: SamplingResult) -> None:
        """For progress lines, and for the plot of the estimate against the runs."""
        probability, lower, upper = found["failure_probability"], found["lower"], found["upper"]
        if probability and lower and upper:
            earlier = [row for row in self._history if row[0] < self.evaluations]
            latest = self.evaluations, EstimateSoFar(failure_probability=probability, lower=lower, upper=upper)
            self._history = [*(earlier if len(earlier) < LONGEST_HISTORY else earlier[::2]), latest]

    def numbers(self) -> SamplingResult:
        history = SamplingHistory(
            runs=[runs for runs, _ in self._history],
            failure_probability=[each["failure_probability"] for _, each in self._history],
            lower=[each["lower"] for _, each in self._history],
            upper=[each["upper"] for _, each in self._history],
        )
        return SamplingResult(
            evaluations=self.evaluations, crashed=self.crashed, collapsed=self.collapsed, history=history
        )
