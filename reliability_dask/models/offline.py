"""A model whose runs somebody else makes. It can only write a run's folder, and read what was left there."""

import json
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from reliability_dask.models import signs, sources
from reliability_dask.models.base import Model
from reliability_dask.models.fingerprint import file_digest, text_digest
from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.programs.chain import placed_names
from reliability_dask.models.programs.decks import Decks, inputs_of
from reliability_dask.models.run_text import INPUTS_FILE, LOG_FILES, RunText
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.findings.evaluation import Attempt, Cancelled, Failure, Job, Value
from reliability_dask.records.inputs.model_settings import ModelSettings

BY_TABLE, BY_FOLDER = "offline table", "offline folder"  # in place of a run's host


class OfflineModel(Model):
    def __init__(self, settings: ModelSettings, available: Sequence[str]) -> None:
        self.folder = settings.study_dir / str(settings.offline)
        if settings.study_dir.resolve().is_relative_to(self.folder.resolve()) or self.folder.is_file():
            raise BadKey("model.offline", 'the exchange needs a folder of its own. Name one, such as "exchange".')
        placed_names(settings)
        self.decks = Decks(settings, available)
        self.source_files = tuple(settings.study_dir / name for name in self.decks.sources)
        parts = {"offline": "yes"} | {f"template: {name}": digest for name, digest in self.decks.digests.items()}
        parts |= {f"file: {Path(n).name}": file_digest(settings.study_dir / n, "model.files") for n in settings.files}
        parts |= {"delimiters": text_digest(settings.delimiters)} if settings.delimiters else {}
        super().__init__(settings, inputs_of(self.decks, settings, available), "runs that are made elsewhere", parts)
        self.outputs = tuple(settings.outputs) or None
        self.warnings = tuple(self.decks.warnings)

    @property
    def has_folders(self) -> bool:
        return bool(self.settings.templates or self.settings.files or self.settings.outputs)

    def fill(self, folder: Path, inputs: Mapping[str, Value]) -> None:
        folder.mkdir(parents=True)
        (folder / INPUTS_FILE).write_text(json.dumps(dict(inputs), indent=1, default=np.ndarray.tolist))
        for source in (self.snapshot.source(self.settings.study_dir / name) for name in self.settings.files):
            shutil.copytree(source, folder / source.name) if source.is_dir() else shutil.copy(source, folder)
        self.decks.write(folder, inputs)

    def read(self, folder: Path) -> Mapping[str, Value] | None:
        """None while the solver has left nothing. Raises RunFailed."""
        settings = self.settings
        text = RunText(folder, {name: [file] for name, file in LOG_FILES.items()}, settings.encoding)
        signs.check_fate(text, settings)
        signs.refuse(text, settings.reject, "model.reject")
        if not any(map(text.has, [each.file for each in settings.outputs.values()] or [sources.JSON_FILE])):
            return None
        try:
            signs.require(text, settings.require, "model.require")
        except RunFailed as unmet:  # the solver may still be running
            raise RunFailed("missing-output", unmet.failure.message) from None
        if settings.outputs:
            return self.checked(sources.read_sources(text, settings.outputs, settings.decimal))
        return self.checked(sources.read_json(text))

    def reread(self, runs_dir: Path, attempt: Attempt, reader: str) -> Attempt | None:
        """What a table gave holds however folders are read."""
        if attempt.worker == BY_FOLDER:
            return super().reread(runs_dir, attempt, reader)
        try:
            return attempt if attempt.outputs is None else replace(attempt, outputs=self.checked(attempt.outputs))
        except RunFailed:
            return None

    def retries(self, failure: Failure, *, seems_broken: bool) -> int:
        """Whoever marks a run as failed has tried what can be tried."""
        return 0

    def _run(self, job: Job, cancelled: Cancelled) -> Attempt:
        raise InputError("model.offline: no worker can make its runs. Use `run`, which hands them out.")
