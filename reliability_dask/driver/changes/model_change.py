"""Whether what a study declares of its model is what a store's runs were made with."""

import filecmp
import os
from dataclasses import replace
from pathlib import Path

from reliability_dask.driver.changes.surroundings import read_record
from reliability_dask.models.fingerprint import CALLABLE, INPUT_ORDER
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.store import Store
from reliability_dask.store.study_copies import latest_copy
from reliability_dask.study import Study

MODEL_CHANGED = "The model's files changed during this study, and the evaluations made before that were kept."

_BESIDE_THE_FINGERPRINT = ("called: ", "named: ", "kept text: ")  # parts that stores list, and no fingerprint covers


def changed_parts(study: Study, store: Store) -> list[str]:
    """What makes this another model than the one that the store was last used with."""
    before, now = store.study, study.record
    if before is None:
        return []
    needed = (study.model and study.model.settings.needed) or ()
    changed = [f"its output {name}" for name in read_record(store).stale_outputs if name in needed]
    old, new = _declared_parts(before), _declared_parts(now)
    if INPUT_ORDER in new:  # a Dakota driver may read by position. With no record, it was given the study's order.
        order = old.pop(INPUT_ORDER, "").split() or [*before.variables, *before.parameters, *before.derived]
        order = order if INPUT_ORDER in before.fingerprint_parts or not _has_gradients(study) else []
        names = new.pop(INPUT_ORDER).split()
        changed += [INPUT_ORDER] * ([n for n in order if n in names] != [n for n in names if n in order])
    return changed + [part for part in old | new if old.get(part) != new.get(part)]


def _has_gradients(study: Study) -> bool:
    """Then the order has always been that of model.inputs, and a part of the reader."""
    return bool(study.model and study.model.gradients)


def _declared_parts(record: StudyRecord) -> dict[str, str]:
    """A callable's bytes are left to the spot check. Earlier stores have their hash as "function"."""
    parts = {part: v for part, v in record.fingerprint_parts.items() if not part.startswith(_BESIDE_THE_FINGERPRINT)}
    if CALLABLE in parts or ("function" in parts and "source file" not in parts):
        parts.pop("function", None)
        parts[CALLABLE] = ""
    return parts


def as_stored(study: Study, store: Store, *, accept_model_change: bool) -> Study:
    """The same model keeps the fingerprint under which the store knows it."""
    if study.model is None or store.study is None or changed_parts(study, store):
        return study
    if digest := study.model.fingerprint_parts.get(CALLABLE):
        is_new = digest not in read_record(store).callables
        if is_new and (accept_model_change or not store.fingerprints()):
            return study
    study.model.fingerprint = store.study.fingerprint
    return replace(study, record=replace(study.record, fingerprint=store.study.fingerprint))


def former_reading(study: Study, store: Store) -> str | None:
    """The name that an earlier release gave to this very chain's reading, if it counted scripts that a step calls."""
    before, copy, model = store.study, store.path and latest_copy(store.path), study.model
    if not (before and before.file and copy and study.path and model) or before.reads or len(model.settings.steps) < 2:
        return None
    root = Path(os.path.abspath(study.path)).parents[len(Path(before.file).parts) - 1]
    copies = {root / path.relative_to(copy): path for path in copy.rglob("*") if path.is_file()}
    is_same = all(path.is_file() and filecmp.cmp(path, kept, shallow=False) for path, kept in copies.items())
    return before.reading if is_same and not model.reader.startswith(before.reading or "") else None


def standing_warnings(study: Study, store: Store, *, accept_model_change: bool) -> list[str]:
    """What every further result has to say of the stored runs. Raises InputError for a change that is not accepted."""
    if store.study is None:
        return []
    warnings, changed = list(store.study.standing_warnings), changed_parts(study, store)
    answered_by = store.fingerprints() if study.model or changed else set()
    if changed and answered_by:
        if not accept_model_change:
            raise refusal(store, ", ".join(changed), "Nothing was run.")
        warnings.append(MODEL_CHANGED)
    elif not warnings and answered_by - {study.record.fingerprint}:  # format 1 kept no warnings
        warnings.append(MODEL_CHANGED)
    if study.model and answered_by:
        warnings += study.model.doubts_of(store.study.fingerprint_parts)
    return list(dict.fromkeys(warnings))


def refusal(store: Store, changed: str, evidence: str) -> InputError:
    return InputError(
        f"{store.path}: the model has changed since this store's evaluations were made ({changed}). "
        f"{evidence} There are two ways on:\n"
        "  - if the change can alter the outputs, start a new store with --store NEW.zarr (in Python, store=...)\n"
        "  - if it cannot, keep the evaluations with --accept-model-change (in Python, accept_model_change=True)"
    )
