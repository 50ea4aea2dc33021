"""Hashes that go by content, never by path or time."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.model_settings import ModelSettings, Sign

# Parts of a fingerprint that can differ while the model is the same.
CALLABLE, INPUT_ORDER = "callable", "order of the inputs"


def text_digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:16]


def file_digest(path: Path, key: str) -> str:
    """Of a file, or of all that a folder holds."""
    try:
        if path.is_dir():
            inside = sorted(p for p in path.iterdir() if p.name not in ("__pycache__", ".git"))
            return text_digest([(each.name, file_digest(each, key)) for each in inside])
        if path.exists() and not path.is_file():
            raise BadKey(key, f"{path} is not an ordinary file. Name a file or a folder.")
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise BadKey(key, f"cannot read {path}: {error.strerror}. Paths are relative to the study file.") from None


def declared_parts(settings: ModelSettings) -> dict[str, str]:
    """The parts of a fingerprint that `depends` and `version` give."""
    parts: dict[str, str] = {}
    for name in settings.depends:
        part = f"depends: {Path(name).name}"
        parts[part] = text_digest(parts.get(part), file_digest(settings.study_dir / name, "model.depends"))
    return parts | ({} if settings.version is None else {"version": text_digest(settings.version)})


def extraction_digest(settings: ModelSettings, inputs: Sequence[str], later_steps: str) -> str:
    """Of how outputs come from a run. Case ids hold it, so a key that is not set must leave it as it was."""

    def plain(signs: Sequence[Sign]) -> tuple[str | tuple[str, str], ...]:
        return tuple(sign.pattern if sign.file is None else (sign.file, sign.pattern) for sign in signs)

    outputs = sorted(settings.outputs.items())
    further = {
        "arrays": [(name, each.all, each.after, each.column) for name, each in outputs if each.all or each.column],
        "tables": [
            (name, each.after, each.until, each.all and each.last, each.empty or None)
            for name, each in outputs
            if each.until or each.empty or (each.after and each.pattern)
        ],
        "collapse": plain(settings.collapse),
        "decimal": settings.decimal,
        "encoding": settings.encoding,
        "gradients": settings.gradients and (sorted(settings.gradients.items()), inputs),
        "later steps": later_steps,
        "signs of steps": [
            (number, plain(step.require), plain(step.reject))
            for number, step in enumerate(settings.steps)
            if step.require or step.reject
        ],
    }
    patterns = [(name, each.file, each.pattern) for name, each in outputs]
    given = [item for item in further.items() if item[1]]
    return text_digest(patterns, plain(settings.require), plain(settings.reject), settings.responses, *given)
