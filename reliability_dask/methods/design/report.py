"""Design, whose answer is the values of the design variables that meet the targets, and their cost."""

import math
from collections.abc import Sequence
from typing import Self

from reliability_dask.methods.form.report import FormCase
from reliability_dask.records.methods.sampling import FormComparison
from reliability_dask.reporting.content.phrases import why_unchecked
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import (
    assignments,
    fixed,
    left_out,
    listed,
    number,
)
from reliability_dask.reporting.content.view import SAMPLED_DECIMALS, CaseView

_OPTIMALITY = {
    "local": "This is a local optimum: no design close to it is cheaper, but one far from it may be.",
    "proved": "This is proved the cheapest of the choices.",
    "unproved": "This is not proved the cheapest of the choices.",
}
_HEADLINE_SIZES, _COST_LENGTH, _NAMES, _STEPS = 4, 32, 8, 30  # the most that fit: sizes, characters, names and rows


class DesignCase(FormCase):
    @property
    def sizes(self) -> dict[str, float]:
        return (self.result.get("design") or {}) if self.converged else {}

    @property
    def has_cost(self) -> bool:
        return "minimise" in self.study.settings

    @property
    def has_own_targets(self) -> bool:
        """Whether each limit state has a target, in place of their system."""
        return self.is_system and self.result.get("target_of") == "each"

    @property
    def answer_name(self) -> str:
        if not self.has_cost:
            return self.study.settings.get("solve_for", "design").strip("[]")
        cost = self.study.settings["minimise"]
        return cost if len(cost) <= _COST_LENGTH else "cost"

    @property
    def answer(self) -> float | None:
        if not self.converged:
            return None
        return self.result.get("objective") if self.has_cost else next(iter(self.sizes.values()), None)

    @property
    def larger_is_worse(self) -> bool:
        return True

    @property
    def threshold(self) -> float | None:
        return None

    @property
    def meets_target(self) -> bool | None:
        """Only where trusted estimates say so, of every limit state."""
        verdicts = [each.get("meets_target") for each in (self.result.get("limit_states") or {}).values()]
        if self.converged and self.basis == "sampling" and not any(verdict is not None for verdict in verdicts):
            return None if self.has_own_targets else super().meets_target
        return (self.converged and bool(verdicts) and all(verdicts)) or None

    def question(self) -> str:
        if self.has_cost:
            return f"{self.failure} Which design is safe enough at the least {self.answer_name}?"
        return super().question()

    @property
    def form(self) -> FormComparison | None:
        """Of what was sampled: the system, or the limit state with the least β."""
        sampled, beta = self.sampling.get("failure_probability"), self.result.get("beta")
        if self.has_own_targets:
            found = self.result["limit_states"].values()
            beta = next((each.get("form_beta") for each in found if each["beta"] == self.beta), None)
        if not (self.converged and sampled and beta is not None and (chance := math.erfc(beta / math.sqrt(2)) / 2)):
            return None
        return FormComparison(
            beta=beta, failure_probability=chance, ratio=sampled / chance, design_point_x={}, source="search"
        )

    def headline_text(self) -> str:
        sizes = (
            assignments(self.sizes)
            if len(self.sizes) <= _HEADLINE_SIZES
            else f"A design of {len(self.sizes)} variables"
        )
        given = [f"{self.answer_name} = {number(self.answer)}"] if self.has_cost else []
        if not self.has_own_targets:
            given.append(f"β = {self.headline_beta_text}")
        mark = ", unchecked" if self.meets_target is None else ""
        return (f"{sizes} gives {' and '.join(given)}" if given else sizes) + mark

    def explanation(self) -> list[str]:
        said = self._own_targets() if self.has_own_targets else super().explanation()
        active = [name for name, each in (self.result.get("limit_states") or {}).items() if each["active"]]
        holding = [*(active if self.is_system else ()), *(self.result.get("active_constraints") or ())]
        if not self.sampling and self.result.get("target_of") == "each" and len(self.result.get("pieces") or ()) > 1:
            said.append("Where a limit state has several pieces, each meets the target on its own.")
        found = self.result.get("limit_states") or {}
        if far := [name for name, each in found.items() if each["beta"] is None and not each["active"]]:
            said.append(f"Too far from failure for a {'sampled ' * bool(self.sampling)}β: {listed(far, _NAMES)}.")
        if holding:
            said.append(f"Active: {listed(holding, _NAMES)}.")
        if (slope := self.result.get("marginal_cost")) is not None:
            said.append(f"One more unit of β costs about {number(slope, 3)}.")
        if optimality := self.result.get("optimality"):
            said.append(_OPTIMALITY[optimality])
        return said

    def _own_targets(self) -> list[str]:
        found = self.result["limit_states"]
        betas = {name: each["beta"] for name, each in found.items() if each["beta"] is not None}
        least = f"The least is β = {self.headline_beta_text}, of {min(betas, key=betas.__getitem__)}." if betas else ""
        return [*filter(None, [least]), *(self.beside_the_answer() if self.sampling else [why_unchecked(self)])]

    def ruling(self) -> str:
        if not self.has_own_targets:
            return super().ruling()
        if self.meets_target:
            return "Every limit state meets its own target, by its sampled probability."
        if not self.sampling:
            return "There is no verdict on the targets, which are reached to first order only."
        open_ones = [name for name, each in self.result["limit_states"].items() if not each.get("meets_target")]
        return f"There is no verdict on the target of {listed(open_ones, _NAMES)}, since no trusted estimate meets it."

    def doubts(self) -> list[str]:
        return [] if self.has_own_targets else super().doubts()  # the other estimates are of the system

    def tables(self, most: int | None) -> list[Table | None]:
        return [self._sizes_table(), self._limit_states_table(most), *super().tables(most)]

    def _sizes_table(self) -> Table | None:
        sizes = self.sizes or self.result.get("nearest_design") or {}
        if self.converged and len(sizes) < 2:  # the headline has said it
            return None
        start = self.declared_values
        columns = [
            Column("Name", list(sizes), numeric=False),
            Column("Declared", [number(start.get(name)) for name in sizes]),
            Column("Found" if self.converged else "Nearest", [number(value) for value in sizes.values()]),
        ]
        return table(
            "Design variables" if self.converged else "The design that comes nearest, and is no answer", columns
        )

    def _limit_states_table(self, most: int | None) -> Table | None:
        found = self.result.get("limit_states") or {}
        if self.converged and len(found) < 2:
            return None
        margins = {n: None if e["beta"] is None else e["beta"] - e["target_beta"] for n, e in found.items()}
        names = sorted(found, key=lambda name: (margins[name] is None, margins[name]))[:most]
        each, is_shared = [found[name] for name in names], self.is_system and not self.has_own_targets
        is_sampled = any(one.get("form_beta", one["beta"]) != one["beta"] for one in each)
        columns = [
            Column("Limit state", names, numeric=False),
            Column("β", [fixed(one["beta"], SAMPLED_DECIMALS if is_sampled else self.beta_decimals) for one in each]),
            Column("β FORM", [self.beta_text(one.get("form_beta") if is_sampled else None) for one in each]),
            Column("System's target" if is_shared else "Target", [number(one["target_beta"], 5) for one in each]),
            Column("Short by", [fixed(-m) if (m := margins[name]) and m < 0 and self.failed else "" for name in names]),
            Column("Active", ["yes" if one["active"] else "" for one in each], numeric=False),
            Column("Cost of +1 in β", [number(one.get("marginal_cost"), 3) for one in each]),
        ]
        return table("Limit states", columns, left_out(len(found) - len(names), "safer one"))

    def history_table(self) -> Table | None:
        path = self.result.get("design_path") or []
        first = max(0, len(path) - _STEPS)
        steps = path[first:]
        if len(steps) < 2:
            return None
        sizes, limit_states = list(steps[-1]["design"])[:_NAMES], list(steps[-1]["betas"])[: _NAMES // 2]
        columns = [
            Column("No.", [str(first + place) for place in range(len(steps))], numeric=False),
            *(Column(size, [number(step["design"].get(size)) for step in steps]) for size in sizes),
            Column(self.answer_name, [number(step["objective"]) for step in steps]),
            *(Column(f"β of {name}", [fixed(step["betas"].get(name)) for step in steps]) for name in limit_states),
            Column("β is", ["checked" if step["checked"] else "estimated" for step in steps], numeric=False),
        ]
        return table("Path of the design", columns, left_out(first, "earlier step"))

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        names = list(dict.fromkeys(name for case in cases for name in case.sizes))
        columns = [Column(name, [number(case.sizes.get(name)) for case in cases]) for name in names]
        if cases[0].has_cost:
            columns.append(Column(cases[0].answer_name, [number(case.answer) for case in cases]))
        active = Column("Active", [_active(case) for case in cases], numeric=False)
        return [*columns, *super().answer_columns(cases), *([active] if active.is_filled else [])]


def _active(case: CaseView) -> str:
    found = (case.result.get("limit_states") or {}) if case.is_system and case.converged else {}
    return listed([name for name, each in found.items() if each["active"]], _HEADLINE_SIZES)
