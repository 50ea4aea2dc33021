"""The files beside a script that it names, and so may run or read. They are found from its text alone."""

import hashlib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from reliability_dask.models.fingerprint import file_digest, text_digest

CALLED, NAMED = "called: ", "named: "  # prefixes in a model's parts, for scripts and for other files
SUFFIXES = (".sh", ".bash", ".csh", ".ksh", ".zsh", ".py", ".pl", ".rb", ".awk", ".sed", ".tcl", ".m", ".jl", ".r")
LONGEST_SCRIPT = 2**20  # bytes
LONGEST_WATCHED = 2**26  # bytes of a data file that are hashed whenever the study is opened
_COMMENT_LINE = re.compile(r"(?m)^[ \t]*#.*")
_REDIRECTION = re.compile(r"(?<![-=])>>?[ \t]*(?:\$\([^)]*\)|\"[^\"\n]*\"|[^\s;|&])+")  # what a script writes
_SOURCED = re.compile(r"(?m)(?:^|[;&|])[ \t]*(?:source|\.)[ \t]+(.*)")
_IMPORT = re.compile(r"(?m)^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+([\w., \t]+)")
_PATHS = (re.compile(r"[\w.+@/-]+"), re.compile(r"\"([^\"\n]+)\""), re.compile(r"'([^'\n]+)'"))


@dataclass(frozen=True)
class Mentions:
    called: tuple[Path, ...]
    named: tuple[Path, ...]

    def called_parts(self, study_dir: Path) -> dict[str, str]:
        return {CALLED + os.path.relpath(path, study_dir): file_digest(path, "model") for path in self.called}

    def named_parts(self, study_dir: Path) -> dict[str, str]:
        return {NAMED + os.path.relpath(path, study_dir): _sized_digest(path) for path in self.named}


def is_script(path: Path) -> bool:
    """Or a compiled program. The executable bit says little, since some file systems give it to every file."""
    with suppress(OSError), path.open("rb") as file:
        if path.suffix.lower() in SUFFIXES or file.read(4).startswith((b"#!", b"\x7fELF")):
            return True
        return not path.suffix and os.access(path, os.X_OK)
    return False


def script_text(path: Path) -> str:
    """Nothing for a file that is no text, or too long for a script."""
    with suppress(OSError):
        if path.stat().st_size <= LONGEST_SCRIPT and b"\0" not in (content := path.read_bytes()):
            return os.fsdecode(content)
    return ""


def mentions(scripts: Iterable[Path], study_dir: Path, covered: Collection[Path], inline: str = "") -> Mentions:
    """What these scripts name, and what the scripts that they name do. `covered` files and folders are left out.

    `inline` is a script that a command holds itself, as after sh -c.
    """
    own = {Path(os.path.abspath(script)) for script in scripts}
    waiting = [(script_text(script), script.parent) for script in own]
    called: set[Path] = set()
    named: set[Path] = set()
    for path in filter(is_script, set(_files_in(_REDIRECTION.sub(" ", inline), [study_dir])) - own):
        called.add(path)
        waiting.append((script_text(path), path.parent))
    while waiting:
        text, folder = waiting.pop()
        text, folders = _REDIRECTION.sub(" ", _COMMENT_LINE.sub("", text)), {folder, study_dir}
        sourced = set(_files_in(" ".join(_SOURCED.findall(text)), folders))
        for path in set(_files_in(text, folders)) - own - called:
            if path in sourced or is_script(path):
                called.add(path)
                waiting.append((script_text(path), path.parent))
            else:
                named.add(path)
    known = {Path(os.path.abspath(path)) for path in covered}
    kinds = (sorted(p for p in paths if not known & {p, *p.parents}) for paths in (called, named - called))
    return Mentions(*map(tuple, kinds))


def changes(before: Mapping[str, str], now: Mapping[str, str], study_dir: Path) -> tuple[list[str], list[str]]:
    """The parts that make another model, and warnings of those that may."""
    changed, warnings = [], []
    for part, digest in now.items():
        name = part.partition(": ")[2]
        if part.startswith(CALLED) and part not in before:
            problem = f"The model calls {name}, of which this store had no record, so an edit to it would be unseen."
            warnings.append(f"{problem} If there was one, list it in model.depends and start a new store.")
        elif part.startswith(CALLED) and before[part] != digest:
            changed.append(part)
        elif (
            part.startswith(NAMED)
            and before.get(part, digest) != digest
            and not _has_grown(study_dir / name, before[part])
        ):
            problem = f"The model's scripts name {name}, which has changed since this store's earlier runs."
            warnings.append(f"{problem} If the model reads it, list it in model.depends and start a new store.")
    return changed, warnings


def _files_in(text: str, folders: Collection[Path]) -> Iterator[Path]:
    """A path may begin with anything that gives its folder, such as $HERE, so each of its endings is tried."""
    words = {word for pattern in _PATHS for word in pattern.findall(text)}
    for package, names in _IMPORT.findall(text):
        modules = [f"{package}.{name.split()[0]}" for name in names.split(",") if name.strip()] + [package]
        stems = [module.strip(".").replace(".", "/") for module in modules if module]
        words.update(stem + ending for stem in stems for ending in (".py", "/__init__.py"))
    for folder in folders:
        entries = {*_entries(folder), os.pardir}
        for parts in (word.split("/") for word in words):
            paths = (folder.joinpath(*parts[first:]) for first in range(len(parts)) if parts[first] in entries)
            if path := next((path for path in paths if os.path.isfile(path) and os.access(path, os.R_OK)), None):
                yield Path(os.path.abspath(path))


def _entries(folder: Path) -> list[str]:
    with suppress(OSError):
        return os.listdir(folder)
    return []


def _sized_digest(path: Path, size: int | None = None) -> str:
    """Of the file's first `size` bytes."""
    digest = hashlib.sha256()
    with suppress(OSError), path.open("rb") as file:
        size = path.stat().st_size if size is None else size
        digest.update(file.read(min(size, LONGEST_WATCHED)))
    return f"{size or 0}:{text_digest(digest.hexdigest())}"


def _has_grown(path: Path, before: str) -> bool:
    """A file that has only been added to is taken for the model's own log."""
    return _sized_digest(path, int(before.partition(":")[0])) == before
