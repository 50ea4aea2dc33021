"""A whole study's results."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, overload

from reliability_dask.api.result import Result
from reliability_dask.api.shown import Shown
from reliability_dask.reporting import export
from reliability_dask.reporting.content.selection import case_at, narrowed
from reliability_dask.store.result_columns import results_dataset

if TYPE_CHECKING:
    import xarray


class Outcome(Shown):
    """What `run` and `load` return. Index it by a case's position or label for its Result."""

    def __len__(self) -> int:
        return len(self._snapshot.results)

    @overload
    def __getitem__(self, case: int | str) -> Result: ...
    @overload
    def __getitem__(self, case: slice) -> list[Result]: ...
    def __getitem__(self, case: int | str | slice) -> Result | list[Result]:
        if isinstance(case, slice):
            return [self[position] for position in range(len(self))[case]]
        one = narrowed(self._snapshot, case) if isinstance(case, str) else case_at(self._snapshot, case)
        return Result(one, self._reads_store, self._study)

    def __iter__(self) -> Iterator[Result]:
        return (self[position] for position in range(len(self)))

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            is_a_cases = not name.startswith("_") and len(self) > 0 and name in dir(self[0])
            remedy = f" It belongs to a case: write outcome[0].{name}." if is_a_cases else ""
            raise AttributeError(f"An Outcome has no attribute {name!r}.{remedy}")

    @property
    def converged(self) -> bool:
        """Whether every case did."""
        return all(result["status"] == "converged" for result in self._snapshot.results)

    @property
    def fragility(self) -> list[dict[str, Any]]:
        """The lognormal fit of each fragility curve of a sweep."""
        return export.fragility_dicts(self._snapshot)

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return export.to_dict([self._snapshot])

    def to_dataset(self) -> "xarray.Dataset":
        """What `open_results` returns."""
        return results_dataset(self._snapshot)
