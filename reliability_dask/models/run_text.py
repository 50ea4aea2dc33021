"""The text of a run's files and logs."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from reliability_dask.models.outputs import RunFailed
from reliability_dask.records.spelling import listed
from reliability_dask.tables import text

LOG_FILES = {"stdout": "stdout.log", "stderr": "stderr.log"}
INPUTS_FILE = "inputs.json"
TAIL_BYTES, TAIL_LINES = 2000, 20


def as_text(content: bytes, encoding: str | None = None) -> str:
    return text.cleaned(content.decode(encoding or "utf-8", "replace"))


def tail_of(log: bytes) -> str:
    """The last lines that are not blank."""
    return "\n".join(as_text(log[-TAIL_BYTES:]).rstrip().splitlines()[-TAIL_LINES:]).lstrip("\n")


class RunText:
    """The files in one run's folder, by the names that a study gives them."""

    def __init__(self, folder: Path, logs: Mapping[str, Sequence[str]], encoding: str | None = None) -> None:
        self.folder = folder
        self._logs = logs  # the files behind "stdout" and "stderr": one for each step
        self._encoding = encoding
        self._short: dict[str, list[str]] = {}  # thousands of outputs may come from one file

    def has(self, name: str) -> bool:
        return bool(self._paths(name))

    def names(self) -> list[str]:
        """Of the program's own files."""
        ours = {INPUTS_FILE, *(file for files in self._logs.values() for file in files)}
        return sorted(file.name for file in self.folder.glob("[!.]*") if file.name not in ours)

    def size(self, name: str) -> int:
        return sum(path.stat().st_size for path in self._paths(name))

    def blocks(self, name: str) -> Iterator[str]:
        if name not in self._short:
            if not self.has(name):
                holds = f" Its folder holds {listed(others)}." if (others := self.names()) else ""
                raise RunFailed("missing-output", f"The run left no file {name}.{holds}")
            if self.size(name) > text.BLOCK:
                return self._read(name)
            self._short[name] = ["".join(self._read(name))]
        return iter(self._short[name])

    def whole(self, name: str) -> str:
        return "".join(self.blocks(name))

    def end(self, name: str, size: int = 2**16) -> str:
        """Of a log, that of the last step which printed anything."""
        for path in reversed(self._paths(name)):
            with path.open("rb") as file:
                file.seek(max(0, path.stat().st_size - size + 3) // 4 * 4)  # between characters of UTF-32 too
                if (end := as_text(file.read(), self._encoding)).strip():
                    return end
        return ""

    def tail(self, name: str) -> str:
        return tail_of(self.end(name, TAIL_BYTES).encode())

    def _paths(self, name: str) -> list[Path]:
        return [path for file in self._logs.get(name, [name]) if (path := self.folder / file).is_file()]

    def _read(self, name: str) -> Iterator[str]:
        is_open_ended = False
        try:
            for path in self._paths(name):
                for number, block in enumerate(text.blocks_of(path, self._encoding)):
                    yield "\n" + block if is_open_ended and number == 0 else block
                    is_open_ended = not block.endswith("\n")
        except UnicodeError:
            raise RunFailed("bad-output", f"{name} is not in {self._encoding}. Check model.encoding.") from None
