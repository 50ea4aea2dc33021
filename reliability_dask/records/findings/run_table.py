"""The headers of a table of runs: what `runs` writes and `import` reads."""

from typing import Literal, TypeAlias

# Where two columns would share a name, the one whose role comes later here is headed ROLE.NAME.
Role: TypeAlias = Literal["input", "behind", "output", "run"]
ROLES: tuple[Role, ...] = ("input", "behind", "output", "run")

DESCRIPTIONS = (
    "status",
    "message",
    "started",
    "seconds",
    "host",
    "case",
    "purpose",
    "imported",
    "outdated",
    "fingerprint",
    "folder",
)
NUMBER = "run"  # the first column
SUCCEEDED = "ok"  # the status beside the kinds of failure


def element(name: str, index: int) -> str:
    return f"{name}[{index}]"
