"""The store's list of every run that was handed out. A run's number leads back to its exact inputs."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path

from reliability_dask.models import python_host
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import Purpose, Value
from reliability_dask.store import Store

RECORD = "offline.json"
PENDING = "pending.csv"


@dataclass
class Handout:
    number: int
    key: str
    inputs: Mapping[str, Value]
    case: str
    purpose: Purpose
    behind: Mapping[str, float]
    attempt: int  # the runs of its point that were on record then; with more, it has come back
    started: float
    fingerprint: str


@dataclass
class Handouts:
    runs: list[Handout] = field(default_factory=list)
    awaited: list[int] = field(default_factory=list)  # the numbers in the latest table
    table: str = ""  # its path
    digest: str = ""  # of its bytes, which shows whether anybody has written in it
    width: int | None = None

    @classmethod
    def read(cls, store: Path) -> "Handouts":
        try:
            fields = python_host.loads((store / RECORD).read_bytes())
            return cls(**fields | {"runs": [Handout(**run) for run in fields["runs"]]})
        except FileNotFoundError:
            return cls()
        except (OSError, ValueError, TypeError, KeyError) as error:
            remedy = "Restore it from a backup. Without it, only `import` can take in the runs that are out."
            raise InputError(f"{store / RECORD} cannot be read ({error}). {remedy}") from None

    def save(self, store: Store) -> None:
        store.keep_file(RECORD, python_host.dumps(asdict(self)))
