"""What a program's folder says of the run: its outputs, or why there are none."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from reliability_dask.models import signs, sources
from reliability_dask.models.outputs import RunFailed, checked_outputs
from reliability_dask.models.programs import command_line, dakota
from reliability_dask.models.programs.chain import Link
from reliability_dask.models.programs.progress import Progress, numbered
from reliability_dask.models.run_text import LOG_FILES, RunText
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.inputs.model_settings import ModelSettings

DETACHED = (
    "The command exited while a background process of its own still ran, and that process was ended. "
    "Make the solver stay in the foreground, or end the script with wait."
)


class RunFolder:
    """Steps count from 0. A check raises RunFailed."""

    def __init__(self, path: Path, settings: ModelSettings, links: Sequence[Link]) -> None:
        self.path = path
        self.progress = Progress(path, [link.digest for link in links])
        self._settings = settings
        self._links = links
        self._steps = range(len(links))

    def doubts(self) -> list[str]:
        """Of a run that gave its outputs."""
        settings, text = self._settings, self._text(self._steps)
        doubts = [f"The outputs may be those of an unfinished run. {DETACHED}"] * self._has_detached()
        watched = {f"model.{key}": getattr(settings, key) for key in ("reject", "collapse", "transient")}
        for key, each in (
            watched | {f"{step.key}.reject": step.reject for step in settings.steps if step.reject}
        ).items():
            doubts += signs.misnamed_files(text, each, key)
        return doubts

    def log_tail(self, step: int) -> str:
        return "\n".join(filter(None, map(self._text([step]).tail, LOG_FILES))).strip()

    def check_fate(self, steps: Iterable[int]) -> None:
        """However they ended."""
        signs.check_fate(self._text(steps), self._settings)

    def check_steps(self, steps: Iterable[int]) -> None:
        """Of steps that exited with status 0."""
        for step in steps:
            self.check_fate([step])
            text, own = self._text([step]), self._links[step].step
            try:
                signs.refuse(text, self._settings.reject, "model.reject")
                signs.refuse(text, own.reject, f"{own.key}.reject")
                signs.require(text, own.require, f"{own.key}.require")
            except RunFailed as failed:
                raise self.explained(failed, step) from None

    def outputs(self) -> dict[str, Value]:
        """Of a run whose steps have all been checked."""
        settings, text = self._settings, self._text(self._steps)
        try:
            signs.require(text, settings.require, "model.require")
            if settings.protocol == "dakota":
                found = dakota.read_results(text, settings)
            elif settings.outputs:
                found = sources.read_sources(text, settings.outputs, settings.decimal)
            else:
                found = sources.read_json(text)
            return checked_outputs(found, settings.needed, settings.gradients.values())
        except RunFailed as failed:
            raise self.explained(failed) from None

    def read_again(self) -> dict[str, Value] | None:
        """The outputs of a run that is over. None if it was cut short, or its steps have changed since."""
        if self.progress.is_outdated():
            return None
        if len(self.progress.endings()) < len(self._steps):
            self.check_fate(self._steps)
            return None
        self.check_steps(self._steps)
        return self.outputs()

    def explained(self, failed: RunFailed, step: int | None = None) -> RunFailed:
        message = failed.failure.message
        if step is not None and len(self._steps) > 1:
            message = f"Step {step + 1} ({command_line.short_name(self._links[step].command)}): {message}"
        return RunFailed(failed.failure.kind, f"{DETACHED} {message}" if self._has_detached() else message)

    def _has_detached(self) -> bool:
        """Whether a step left a process behind, which was then ended."""
        return any(ending.get("detached") for ending in self.progress.endings())

    def _text(self, steps: Iterable[int]) -> RunText:
        """With the logs of these steps as "stdout" and "stderr"."""
        steps = list(steps)
        logs = {name: [numbered(file, step) for step in steps] for name, file in LOG_FILES.items()}
        return RunText(self.path, logs, self._settings.encoding)
