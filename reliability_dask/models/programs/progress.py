"""How far a chain has come in a run's folder, and how to take the folder back to an earlier step.

The supervisor leaves a completion file after each step that exits with status 0. Before each later step the worker
lists the folder's files, so that what this step and its successors add can be taken out again.
"""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from reliability_dask.models.programs.folders import copy_onto, remove, stamp, state_of, tree
from reliability_dask.records.durable import replace_file

_BLAMED = ".blamed"
_OWN = (".completed.", ".before.", _BLAMED)  # how the names of these records begin


def numbered(name: str, step: int) -> str:
    """The file of a step, which counts from 0. The first step's are named as those of a lone command."""
    stem, suffix = os.path.splitext(name)
    return f"{stem}.{step + 1}{suffix}" if step else name


def completion_file(step: int) -> str:
    return numbered(".completed.json", step)


def is_own(name: str) -> bool:
    return name.startswith(_OWN)


class Progress:
    def __init__(self, folder: Path, digests: Sequence[str]) -> None:
        self.folder = folder
        self._digests = digests  # of each step after the first, as it is now; the fingerprint covers the first

    def endings(self, label: str | None = None) -> list[dict[str, Any]]:
        """What the supervisor noted of the leading steps that ended well as they are now, and under this label."""
        endings = []
        for step in range(len(self._digests)):
            ending = self._read(completion_file(step))
            if not ending or label not in (None, ending.get("label")) or not self._is_current(step):
                break
            endings.append(ending)
        return endings

    def begun(self) -> int:
        """How many steps were started here."""
        step = 1
        while (self.folder / _listing_file(step)).exists():
            step += 1
        return step

    def is_outdated(self) -> bool:
        """Whether a step has run here that has since been edited or removed."""
        return not all(map(self._is_current, range(self.begun())))

    def begin(self, step: int) -> None:
        if step:
            listing = {
                "digest": self._digests[step],
                "files": {name: state_of(path) for name, path in self._contents()},
            }
            replace_file(self.folder / _listing_file(step), json.dumps(listing).encode(), sync=False)

    def rewind(self, step: int) -> bool:
        """Make the folder as it was before this step. False if something of that time has been changed or removed."""
        if step >= self.begun():
            return True
        files = self._read(_listing_file(step)).get("files")
        if files is None or any(state_of(self.folder / name) != state for name, state in files.items()):
            return False
        later = range(self.begun() - 1, step - 1, -1)
        for each in later:  # in this order, a kill leaves a folder that can be rewound again
            (self.folder / completion_file(each)).unlink(missing_ok=True)
        for path in [path for name, path in self._contents() if name not in files]:
            remove(path)
        for each in later:
            (self.folder / _listing_file(each)).unlink()
        return True

    def has_files_for(self, step: int) -> bool:
        """A quick look, by their sizes, at whether `rewind` would succeed."""
        files = self._read(_listing_file(step)).get("files", {})
        sizes = ((name, int(state.split()[0])) for name, state in files.items() if state and state[0].isdigit())
        return all((stamp(self.folder / name) or (None,))[0] == size for name, size in sizes)

    def blame(self, step: int, *, counts: bool = True) -> None:
        """Note that a later step has gone wrong here, perhaps through no fault of its own."""
        if step:
            earlier = self._blamed()
            replace_file(self.folder / _BLAMED, " ".join(earlier + [self._digests[step]] * counts).encode(), sync=False)

    def has_blame(self) -> bool:
        return (self.folder / _BLAMED).exists()

    def forgive(self) -> None:
        (self.folder / _BLAMED).unlink(missing_ok=True)

    def most_failures(self) -> int:
        """Of any one step as it is now."""
        return max(map(self._blamed().count, self._digests))

    def _blamed(self) -> list[str]:
        with suppress(OSError):
            return (self.folder / _BLAMED).read_text().split()
        return []

    def _is_current(self, step: int) -> bool:
        return step == 0 or [self._read(_listing_file(step)).get("digest")] == list(self._digests[step : step + 1])

    def _read(self, name: str) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            return dict(json.loads((self.folder / name).read_bytes()))
        return {}

    def _contents(self) -> Iterator[tuple[str, Path]]:
        return ((name, self.folder / name) for name in tree(self.folder) if not is_own(name))


def mirror(source: Path, target: Path, *, by_links: bool = False) -> None:
    """Make `target` like `source`. The records of progress go last, so a copy that is cut off claims too little."""
    copy_onto(source, target, is_own, by_links=by_links)


def _listing_file(step: int) -> str:
    return numbered(".before.json", step)
