"""What a model may depend on without declaring it, and whether that is still as it was for the stored runs."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from reliability_dask.driver.changes.survey import EXPORT, OUTPUT, FileState, digest_of, survey
from reliability_dask.models import Model
from reliability_dask.models.fingerprint import CALLABLE
from reliability_dask.models.functions.direct import CallableModel
from reliability_dask.models.programs.command_line import SUFFIXES
from reliability_dask.records.exports import SURROUNDINGS
from reliability_dask.store import Store
from reliability_dask.study import Study


@dataclass(frozen=True)
class Record:
    """What the stored runs are known to hold for. A store without one has an empty one, to which every file is new."""

    files: dict[str, FileState] = field(default_factory=dict)
    setting: dict[str, str] = field(default_factory=dict)
    callables: list[str] = field(default_factory=list)  # its digests before and after it ran
    written: list[str] = field(default_factory=list)  # files that the runs themselves write, such as a log
    edited: list[str] = field(default_factory=list)  # while runs were being made
    on_trial: dict[str, str] = field(default_factory=dict)  # changes under which runs were sent before a verdict
    imports: list[int] = field(default_factory=list)  # the answers in each imported table that is still unchecked
    stale_outputs: list[str] = field(default_factory=list)  # they disagreed when no limit state read them


def read_record(store: Store) -> Record:
    with suppress(OSError, ValueError, TypeError, AttributeError):
        if store.path:
            record = Record(**json.loads((store.path / SURROUNDINGS).read_bytes()))
            return replace(record, files={name: FileState(*state) for name, state in record.files.items()})
    return Record()


def write_record(store: Store, record: Record) -> None:
    store.keep_file(SURROUNDINGS, json.dumps(vars(record)).encode())


class Surroundings:
    def __init__(self, study: Study, model: Model, store: Store) -> None:
        self._model, self._store, self._home = model, store, Path(os.path.abspath(model.settings.study_dir))
        own = [path for path in (study.path, study.record.table, study.figure, *model.declared_files) if path]
        self._declared = {os.path.abspath(path) for path in own if path not in model.shared_scripts}
        self.record = read_record(store)
        self._files = self._survey(self.record.files)
        self._setting = model.setting()
        self._callables = [digest for part, digest in model.fingerprint_parts.items() if part == CALLABLE]
        self._changes: Counter[str] = Counter()  # how many looks have found each file changed
        self._looks = 0
        self.changed = self._since_record()

    @property
    def has_edits(self) -> bool:
        """Whether something that earlier runs could have read has changed, and not just something new has come."""
        return any(name in self.record.files or name not in self._files for name in self.changed)

    @property
    def has_left_trial(self) -> bool:
        """Whether runs were sent under changes that were never confirmed, and are no longer so."""
        return any(self._state(name) != state for name, state in self.record.on_trial.items())

    def may_be_mixed(self, latest_run: float) -> bool:
        """Whether a change may have come before the latest run, which started at this time."""
        times = [self._files[name].modified / 1e9 for name in self.changed if name in self._files]
        return bool(self.record.edited) or (self.has_edits and any(time < latest_run for time in times))

    def begin_trial(self) -> None:
        self.update(on_trial={name: self._state(name) for name in self.changed})

    def settle(self, unchecked: Sequence[str] = ()) -> None:
        """Take all as it is now for what the stored runs hold for. What is `unchecked` calls for a later check."""
        if self.changed or self._setting.items() - self.record.setting.items() or self.record.on_trial:
            # A function's processes may still hold what they read before an edit, so only new ones can vouch for it.
            is_unconfirmed = self._looks and not self._model.settings.steps
            self.changed = []
            self._save(edited=self.record.edited if is_unconfirmed else list(unchecked), on_trial={})

    def look(self) -> None:
        """During a run: tell what the runs themselves write from what somebody has edited.

        A file is theirs if it came or grew with the first of them, goes on growing, or changes at nearly every look.
        """
        before, self._files = self._files, self._survey(self._files)
        self._looks += 1
        written, edited = set(self.record.written), set(self.record.edited)
        for name in filter(self._counts, before.keys() | self._files.keys()):
            old, new = before.get(name), self._files.get(name)
            if (old and old[:2]) == (new and new[:2]) or {each.digest for each in (old, new) if each} & {
                EXPORT,
                OUTPUT,
            }:
                continue
            self._changes[name] += 1
            is_log = self._has_grown(name, old) if old else self._looks == 1
            if (is_log and (self._looks == 1 or self._changes[name] > 1)) or self._changes[name] >= max(
                2, self._looks - 1
            ):
                written.add(name)
            elif old and (new or old.size):  # an empty file that goes was a signal, such as a lock
                edited.add(name)
        if isinstance(self._model, CallableModel) and self._store.path:
            self._callables[1:] = [self._model.present_digest()]
        self.changed = sorted(edited - written)
        self._save(written=sorted(written & self._files.keys()), edited=self.changed)

    def update(self, **fields: object) -> None:
        if (record := replace(self.record, **fields)) != self.record:  # type: ignore[arg-type]
            self.record = record
            write_record(self._store, record)

    def _save(self, **fields: object) -> None:
        setting = self.record.setting | self._setting
        self.update(files=self._files, setting=setting, callables=list(self._callables), **fields)

    def _since_record(self) -> list[str]:
        record = self.record
        changed = [name for name, value in self._setting.items() if record.setting.get(name, value) != value]
        changed += ["the callable"] if self._callables and self._callables[0] not in record.callables else []
        if not record.setting and any(output.column for output in self._model.settings.outputs.values()):
            changed.append("the reading of tables")  # the releases that kept no record read some in part
        for name in sorted(filter(self._counts, record.files.keys() | self._files.keys())):
            old, new = record.files.get(name), self._files.get(name)
            was, now = (state.digest if state else None for state in (old, new))
            is_ours = OUTPUT in (was, now) or {was, now} <= {EXPORT, None}
            is_log = old and name in record.written and (not (new and new.size) or self._has_grown(name, old))
            if not (is_ours or is_log or was == now):
                changed.append(name)
        return list(dict.fromkeys([*changed, *record.edited]))

    def _state(self, name: str) -> str:
        if name == "the callable":
            return "".join(self._callables[:1])
        return self._files[name].digest if name in self._files else self._setting.get(name, "")

    def _has_grown(self, name: str, old: FileState) -> bool:
        new = self._files.get(name)
        return bool(new and new.size > old.size) and digest_of(self._home / name, old.size) == old.digest

    def _counts(self, name: str) -> bool:
        """Not if it is declared, or in a declared folder."""
        path = os.path.join(self._home, name)
        while path not in self._declared and path != (parent := os.path.dirname(path)):
            path = parent
        return path not in self._declared

    def _survey(self, known: dict[str, FileState]) -> dict[str, FileState]:
        """The study's folder, and that of each of its scripts that lies elsewhere."""
        folders = {self._home: True}
        for path in self._model.declared_files:
            folder = Path(os.path.abspath(path)).parent
            is_installed = {"site-packages", "dist-packages"} & set(folder.parts)
            if path.suffix.lower() in SUFFIXES and not (is_installed or folder.is_relative_to(self._home)):
                folders[folder] = not self._home.is_relative_to(folder)
        return survey(self._home, folders, known) if self._store.path else {}
