"""A program's steps as they are run, and which of the study's files belong to each."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from reliability_dask.models.fingerprint import file_digest, text_digest
from reliability_dask.models.programs import command_line, dakota
from reliability_dask.models.programs.decks import Decks
from reliability_dask.models.programs.progress import is_own, numbered
from reliability_dask.models.run_text import INPUTS_FILE, LOG_FILES
from reliability_dask.models.sources import JSON_FILE
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.model_settings import ModelSettings, Step

LONGEST_SCRIPT = 2**20  # bytes


@dataclass(frozen=True)
class Link:
    step: Step
    command: list[str]  # as it is run
    files: tuple[str, ...]  # those of model.files and model.templates that are put into the folder before it
    templates: tuple[str, ...]
    parts: dict[str, str]  # digests of all that makes it this step
    arguments: tuple[Path, ...]  # the files in its command
    digest: str = ""  # covers it and the steps before it, except the first, for which the model's fingerprint stands


def links_of(settings: ModelSettings, decks: Decks) -> list[Link]:
    """The first step gets every file and template, except for a script that a later step alone runs."""
    placed = placed_names(settings)
    commands = [command_line.resolved(step.command, settings.study_dir, placed) for step in settings.steps]
    sources = {Path(name).name: name for name in settings.files} | dict(settings.templates)
    owners = dict.fromkeys(sources, 0)
    for number, command in enumerate(commands):
        for name in command_line.scripts_run(command):
            if name in sources and not _is_named_before(name, commands[:number], sources, settings.study_dir):
                owners[name] = number
    links: list[Link] = []
    for number, command in enumerate(commands):
        link = _link(settings, decks, number, command, {name for name, owner in owners.items() if owner == number})
        digest = text_digest(links[-1].digest, sorted(link.parts.items())) if links else ""
        links.append(replace(link, digest=digest))
    return links


def _link(settings: ModelSettings, decks: Decks, number: int, command: list[str], own: set[str]) -> Link:
    step, study_dir = settings.steps[number], settings.study_dir
    files = tuple(name for name in settings.files if Path(name).name in own)
    templates = tuple(name for name in settings.templates if name in own)
    included = [] if number else [source for source in decks.sources if source not in settings.templates.values()]
    parts, arguments = command_line.fingerprint_parts(step, command, settings)
    parts |= {f"template: {name}": decks.digests[settings.templates[name]] for name in templates}
    parts |= {f"included: {source}": decks.digests[source] for source in included}
    parts |= {f"file: {Path(name).name}": file_digest(study_dir / name, "model.files") for name in files}
    if depends := [file_digest(study_dir / name, f"{step.key}.depends") for name in step.depends]:
        parts["depends of the step"] = text_digest(depends)
    if settings.delimiters:
        parts["delimiters"] = text_digest(settings.delimiters)
    if settings.protocol == "dakota":
        command = dakota.with_file_names(command, is_alone=len(settings.steps) == 1)
    return Link(step, command, files, templates, parts, tuple(arguments))


def shared_scripts(settings: ModelSettings, links: Sequence[Link]) -> list[Path]:
    """The files in a later step's command that an earlier step may use as well."""
    commands = [link.command for link in links]
    sources = {Path(name).name: name for name in settings.files} | dict(settings.templates)
    return [
        path
        for number, link in enumerate(links[1:], 1)
        for path in link.arguments
        if _is_named_before(path.name, commands[:number], sources, settings.study_dir)
        and not any(path in earlier.arguments for earlier in links[:number])
    ]


def _is_named_before(name: str, commands: Sequence[list[str]], sources: dict[str, str], study_dir: Path) -> bool:
    """Whether an earlier step may use this script, so that an edit to it has to run that step again too."""
    arguments = [Path(word) for command in commands for word in command if os.path.isabs(word)]
    others = [study_dir / source for other, source in sources.items() if other != name]
    short = [path for path in arguments + others if os.path.isfile(path) and path.stat().st_size <= LONGEST_SCRIPT]
    contents = [path.read_bytes() for path in short if os.access(path, os.R_OK)]
    texts = [*map(" ".join, commands), *(os.fsdecode(content) for content in contents if b"\0" not in content)]
    return any(
        name in text or f"import {Path(name).stem}" in text or f"from {Path(name).stem}" in text for text in texts
    )


def placed_names(settings: ModelSettings) -> set[str]:
    """What an evaluation's folder is given."""
    logs = (numbered(file, step) for file in LOG_FILES.values() for step in range(len(settings.steps)))
    taken = {INPUTS_FILE, *logs}
    for key, names in (("files", [Path(name).name for name in settings.files]), ("templates", settings.templates)):
        for name in names:
            if not name or Path(name).is_absolute() or ".." in Path(name).parts:
                raise BadKey(f"model.{key}", f"{name!r} would lie outside the evaluation's folder. Give a plain name.")
            if name in taken or is_own(name):
                raise BadKey(f"model.{key}", f"the evaluation's folder would get {name} twice. Rename one.")
            taken.add(name)
    results = [JSON_FILE] if not settings.outputs and settings.protocol == "files" else []
    for name in (*results, *(output.file for output in settings.outputs.values())):
        if name in (Path(file).name for file in settings.files):
            raise BadKey("model.files", f"{name} is read as output, so a failed run would pass. Remove it here.")
    return {Path(name).parts[0] for name in taken}
