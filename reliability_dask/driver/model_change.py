"""Whether a store's runs are those of the study's model."""

from reliability_dask.records.errors import InputError
from reliability_dask.store import Store
from reliability_dask.study import Study

MODEL_CHANGED = "The model's files changed during this study, and the evaluations made before that were kept."


def changed_parts(study: Study, store: Store) -> list[str]:
    """What makes this another model than the one that the store was last used with."""
    before, now = store.study, study.record
    if before is None:
        return []
    if before.fingerprint == now.fingerprint:
        return study.model.changes_since(before.fingerprint_parts)[0] if study.model else []
    old, new = before.fingerprint_parts, now.fingerprint_parts
    return [part for part in {**old, **new} if old.get(part) != new.get(part)] or ["its kind"]


def standing_warnings(study: Study, store: Store, *, accept_model_change: bool) -> list[str]:
    """What every further result has to say of the stored runs. Raises InputError for a change that is not accepted."""
    if store.study is None:
        return []
    warnings, changed = list(store.study.standing_warnings), changed_parts(study, store)
    answered_by = store.fingerprints() if study.model or changed else set()
    if changed and answered_by:
        if not accept_model_change:
            raise InputError(
                f"{store.path}: the model has changed since this store's evaluations were made ({', '.join(changed)}). "
                "Nothing was run. There are two ways on:\n"
                "  - if the change can alter the outputs, start a new store with --store NEW.zarr "
                "(in Python, store=...)\n"
                "  - if it cannot, keep the evaluations with --accept-model-change "
                "(in Python, accept_model_change=True)"
            )
        warnings.append(MODEL_CHANGED)
    elif not warnings and answered_by - {study.record.fingerprint}:  # format 1 kept no warnings
        warnings.append(MODEL_CHANGED)
    if study.model and answered_by:
        warnings += study.model.changes_since(store.study.fingerprint_parts)[1]
    return list(dict.fromkeys(warnings))
