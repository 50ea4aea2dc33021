"""An assessment over time or on evidence: the period that β refers to, the curves, and what the evidence changed."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from reliability_dask.methods.probability.report import ProbabilityCase
from reliability_dask.reporting.content.estimates import beta_bounds, reliability_table
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import assignments, fixed, left_out, number, probability, sentences
from reliability_dask.reporting.content.view import SAMPLED_DECIMALS

_STEPS_SHOWN = 12  # beside the results; the appendix has them all


def _beta(chance: float) -> str:
    return fixed(beta_bounds({"upper": chance})[0], SAMPLED_DECIMALS)


def _interval(found: Mapping[str, Any]) -> str:
    said = f"{probability(found['lower'])} to {probability(found['upper'])}"
    return f"95% bounds {said}" + ("" if found["trusted"] else "; not to be trusted")


class AssessedCase(ProbabilityCase):
    @property
    def title(self) -> str:
        return "Assessment"

    @property
    def time(self) -> dict[str, Any]:
        return dict(self.result.get("time") or {})

    @property
    def period(self) -> str:
        time = self.time
        return f"t = {number(time['period_start'])} to {number(time['period_end'])}" if time else ""

    def headline_text(self) -> str:
        return super().headline_text() + self._qualification()

    def _qualification(self) -> str:
        return f", for {self.period}" * bool(self.time) + ", given the evidence" * ("prior" in self.result)

    def explanation(self) -> list[str]:
        return [*super().explanation(), *self._of_life(), *self._of_evidence()]

    def _of_life(self) -> list[str]:
        if (life := self.time.get("service_life")) is None:
            return []
        time = self.time
        least, most = time["service_life_lower"], time["service_life_upper"]
        if life == time["survived"]:
            said = "No service life remains: the target is missed in the first step"
        else:
            said = (
                f"The service life {'reaches at least to' if life == time['t'][-1] else 'ends at'} t = {number(life)}"
            )
        return [said + f" (95% bounds {number(least)} to {number(most)})" * (least < most) + "."]

    def _of_evidence(self) -> list[str]:
        said = []
        if prior := self.result.get("prior"):
            period = " for its own worst period" if self.time and not self._is_whole else ""
            beta, chance = fixed(prior["beta"], SAMPLED_DECIMALS), probability(prior["failure_probability"])
            said.append(f"Without the evidence, β = {beta} and P_f = {chance}{period} ({_interval(prior)}).")
        for name, own in (self.result.get("violation") or {}).items():
            chance = probability(own["failure_probability"])
            said.append(f"Beforehand, the chance of not passing {name!r} is {chance} ({_interval(own)}).")
        return said

    @property
    def _is_whole(self) -> bool:
        return (self.time["period_start"], self.time["period_end"]) == (self.time["survived"], self.time["t"][-1])

    def tables(self, most: int | None) -> list[Table | None]:
        own = reliability_table(self)
        if own and self.time:
            own = Table(own.title, own.columns, f"For {self.period}.")
        return [own, self._time_table(_STEPS_SHOWN), self._posterior_table(most)]

    def appendix(self) -> Table | None:
        return self._time_table(None) if len(self.time.get("t", ())) > _STEPS_SHOWN else None

    def _time_table(self, most: int | None) -> Table | None:
        if not (time := self.time):
            return None
        count = len(time["t"])
        stride = -(-count // (most or count))
        rows = sorted({0, *range(stride - 1, count, stride), count - 1})

        def column(heading: str, key: str, show: Any = probability, *, optional: bool = False) -> Column:
            return Column(heading, [show(time[key][row]) for row in rows], optional=optional)

        columns = [
            column("t", "t", number),
            column("P_f in the step", "per_step"),
            column("β of the step", "per_step", _beta),
            column("P_f so far", "cumulative"),
            column("95% from", "cumulative_lower", optional=True),
            column("to", "cumulative_upper", optional=True),
            column("β so far", "cumulative", _beta),
        ]
        if time["per_reference"] not in (time["per_step"], time["cumulative"]):
            columns.append(column(f"β of the last {number(time['reference'])}", "per_reference", _beta))
        note = f"A step's values are given survival to its start. So far means from t = {number(time['survived'])}."
        return table(
            "Over time" if most else "Every step", columns, sentences(note, left_out(count - len(rows), "step"))
        )

    def _posterior_table(self, most: int | None) -> Table | None:
        found, variables = self.result.get("posterior") or {}, self.variables
        names = list(found)[:most]
        columns = [
            Column("Variable", [self.with_unit(name) for name in names], numeric=False),
            Column("Mean before", [number(variables[name]["mean"], 4) for name in names]),
            Column("Std before", [number(variables[name]["std"], 3) for name in names]),
            Column("Mean after", [number(found[name]["mean"], 4) for name in names]),
            Column("Std after", [number(found[name]["std"], 3) for name in names]),
        ]
        of_fields = "After, a field is its average over its points." * any("field" in variables[name] for name in names)
        note = sentences(
            "After is given all that is known of the structure.",
            of_fields,
            left_out(len(found) - len(names), "variable"),
        )
        return table("Posterior", columns, note)

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        violations: list[Any] = [case.result.get("violation") or {} for case in cases]
        priors: list[Any] = [case.result.get("prior") or {} for case in cases]
        further = [
            Column("β is for", [case.period for case in cases], numeric=False),
            Column("Service life", [number(case.time.get("service_life")) for case in cases]),
            Column("β prior", [fixed(prior.get("beta"), SAMPLED_DECIMALS) for prior in priors]),
        ]
        for name in dict.fromkeys(name for own in violations for name in own):
            chances = [own.get(name, {}).get("failure_probability") for own in violations]
            further.append(Column(f"Fails {name}", [*map(probability, chances)]))
        return [*super().answer_columns(cases), *(column for column in further if column.is_filled)]


class AssessedDesign(AssessedCase):
    @property
    def title(self) -> str:
        return "Design by assessment"

    @property
    def answer_name(self) -> str:
        return self.study.settings.get("solve_for", "size").strip("[]")

    @property
    def answer(self) -> float | None:
        return next(iter((self.result.get("design") or {}).values()), None)

    @property
    def larger_is_worse(self) -> bool:
        return True

    @property
    def threshold(self) -> float | None:
        return None

    def headline_text(self) -> str:
        return f"{assignments(self.result.get('design') or {}, 4)} gives {super().headline_text()}"

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        return [
            Column(cases[0].answer_name, [number(case.answer, 4) for case in cases]),
            *super().answer_columns(cases),
        ]
