"""The example studies that `init` can start from."""

import re
import tomllib
from pathlib import Path

from reliability_dask.records.errors import InputError
from reliability_dask.records.spelling import closest

STUDY = "study.toml"

_PACKAGE = Path(__file__).parents[1]
_BORROWED = re.compile(r'(?<=")\.\./[\w.-]+/([\w.-]+)')  # another example's file, as in "../truss/truss.py"


def _root() -> Path:
    """A wheel carries configs/ inside the package; in a checkout it lies beside it."""
    packaged = _PACKAGE / "examples"
    return packaged if packaged.is_dir() else _PACKAGE.parent / "configs"


def descriptions() -> dict[str, str]:
    studies = sorted(_root().glob(f"*/{STUDY}"))
    return {file.parent.name: tomllib.loads(file.read_text("utf-8")).get("description", "") for file in studies}


def files_of(name: str) -> dict[Path, tuple[bytes, bool]]:
    """Each file's content and whether it is a program, by its path in a folder that stands alone."""
    known = descriptions()
    if name not in known:
        hint = f"Did you mean {close}?" if (close := closest(name, known)) else f"Use one of: {', '.join(known)}."
        raise InputError(f"--example: there is no example {name!r}. {hint}")
    folder = _root() / name
    sources = {file.relative_to(folder): file for file in sorted(folder.rglob("*")) if file.is_file()}
    sources = {path: file for path, file in sources.items() if not _is_left_by_a_run(path)}
    study = (folder / STUDY).read_text("utf-8")
    sources |= {Path(found[1]): folder / found[0] for found in _BORROWED.finditer(study)}
    files = {path: (file.read_bytes(), bool(file.stat().st_mode & 0o100)) for path, file in sources.items()}
    return files | {Path(STUDY): (_BORROWED.sub(r"\1", study).encode(), False)}


def _is_left_by_a_run(path: Path) -> bool:
    return any(part == "__pycache__" or part.endswith(".zarr") for part in path.parts)
