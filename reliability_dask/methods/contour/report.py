"""An environmental contour: its states, and with a model the worst of them."""

from collections.abc import Sequence
from typing import Self

from reliability_dask.methods.inverse_form.report import InverseCase
from reliability_dask.reporting.content.design_point import naming_columns
from reliability_dask.reporting.content.phrases import reliability_columns
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import assignments, counted, left_out, listed, number, sentences

_MOST_STATES, _MOST_COLUMNS, _NAMED = 500, 12, 4  # in the table of states, and the variables named in a line


class ContourCase(InverseCase):
    lists_states = True

    @property
    def has_model(self) -> bool:
        return bool(self.study.limit_states or self.response or self.study.fingerprint)

    def largest(self, name: str) -> float | None:
        return max((state[name] for state in self.states), default=None)

    @property
    def answer_name(self) -> str:
        return super().answer_name if self.has_model else f"Largest {next(iter(self.study.variables))}"

    @property
    def answer(self) -> float | None:
        return super().answer if self.has_model else self.largest(next(iter(self.study.variables)))

    @property
    def larger_is_worse(self) -> bool:
        return super().larger_is_worse or not self.has_model

    @property
    def threshold(self) -> float | None:
        return super().threshold if self.has_model else None

    @property
    def meets_target(self) -> bool | None:
        return super().meets_target if self.has_model else None

    @property
    def convention(self) -> str:
        return (
            super().convention if self.has_model else "The contour is the sphere of radius β in standard normal space."
        )

    def question(self) -> str:
        names = listed(list(self.study.variables), _NAMED)
        return super().question() if self.has_model else f"Which states of {names} are reached {self.asked_level}?"

    def headline_text(self) -> str:
        return super().headline_text() if self.has_model else f"The contour at {self.level}"

    def beside_the_answer(self) -> list[str]:
        return super().beside_the_answer() if self.has_model else []

    def explanation(self) -> list[str]:
        if self.has_model:
            worst = dict(list((self.result.get("design_point_x") or {}).items())[:_NAMED])
            return [f"The worst state has {assignments(worst, 5, self.unit)}.", *super().explanation()]
        largest = {name: self.largest(name) for name in list(self.study.variables)[:_NAMED]}
        return [
            f"Its {counted(len(self.states), 'state')} reach {assignments(largest, 6, self.unit)}.",
            *self.conversion(),
        ]

    def tables(self, most: int | None) -> list[Table | None]:
        return [self._extremes_table(most), *(super().tables(most) if self.has_model else ())]

    def _extremes_table(self, most: int | None) -> Table | None:
        names = list(self.study.variables)[:most] if self.states else []

        def companions(name: str) -> str:
            state = max(self.states, key=lambda state: state[name])
            return assignments({other: state[other] for other in names[: _NAMED + 1] if other != name}, 4)

        columns = [
            *naming_columns(self, names),
            Column("Least", [number(min(state[name] for state in self.states)) for name in names]),
            Column("Largest", [number(self.largest(name)) for name in names]),
            Column("The largest comes with", [companions(name) for name in names], numeric=False),
        ]
        return table("Extremes of the contour", columns, "An export to .csv or .xlsx has every state.")

    def appendix(self) -> Table | None:
        states = self.states[:_MOST_STATES]
        names = list(
            dict.fromkeys(key for state in states for key, value in state.items() if not isinstance(value, list))
        )
        if self.response != "response" and self.response in names:  # an output, whose column would stand twice
            names = [name for name in names if name != "response"]
        columns = [
            Column("No.", [str(place + 1) for place in range(len(states))], numeric=False),
            *(
                Column(self.with_unit(name), [number(state.get(name)) for state in states])
                for name in names[:_MOST_COLUMNS]
            ),
        ]
        cut = (
            left_out(len(self.states) - len(states), "state"),
            left_out(max(0, len(names) - _MOST_COLUMNS), "column"),
        )
        return table("States of the contour", columns, sentences(*cut, "An export has them all." * any(cut)))

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        largest = [
            Column(f"Largest {cases[0].with_unit(name)}", [number(case.largest(name)) for case in cases])
            for name in list(cases[0].study.variables)[:_NAMED]
        ]
        return [*(super().answer_columns(cases) if cases[0].has_model else reliability_columns(cases)), *largest]
