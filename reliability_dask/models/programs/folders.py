"""Listing, comparing and copying the files of a run's folder."""

import hashlib
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

SAMPLED_BYTES = 2**20  # of each end of a file: reading all of a solver's results would take as long as a step


def copy_onto(source: Path, target: Path, goes_last: Callable[[str], bool], *, by_links: bool = False) -> None:
    """Make `target` like `source`. Files that are alike already are left."""
    target.mkdir(parents=True, exist_ok=True)
    names = tree(source)
    for name in sorted(set(tree(target)) - set(names)):
        remove(target / name)
    for name in sorted(names, key=lambda name: (goes_last(name), name)):
        path, copy = source / name, target / name
        if path.is_dir() and not path.is_symlink():
            copy.mkdir(exist_ok=True)
        elif (path.is_file() or path.is_symlink()) and stamp(path) != stamp(copy):
            remove(copy)
            if not (by_links and _link(path, copy)):
                shutil.copy2(path, copy, follow_symlinks=False)


def _link(path: Path, copy: Path) -> bool:
    with suppress(OSError):  # not every file system has hard links
        os.link(path, copy, follow_symlinks=False)
        return True
    return False


def tree(folder: Path) -> list[str]:
    """Every file, folder and link below it. Links are not followed."""
    walk = os.walk(folder)
    return [
        os.path.relpath(os.path.join(top, name), folder) for top, folders, files in walk for name in folders + files
    ]


def state_of(path: Path) -> str | None:
    """By content, since a store that is copied gets new times."""
    if path.is_symlink():
        return f"link to {os.readlink(path)}"
    if not path.is_file():
        return "no plain file" if path.exists() else None
    size = path.stat().st_size
    with path.open("rb") as file:
        digest = hashlib.blake2b(file.read(SAMPLED_BYTES), digest_size=12)
        file.seek(max(SAMPLED_BYTES, size - SAMPLED_BYTES))
        digest.update(file.read())
    return f"{size} {digest.hexdigest()}"


def stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return path.lstat().st_size, path.lstat().st_mtime_ns
    return None


def remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink(missing_ok=True)
