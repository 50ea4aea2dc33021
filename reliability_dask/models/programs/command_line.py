"""A command's arguments: what they stand for, and which files they bring into the model."""

import os
import re
import shutil
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from reliability_dask.models.fingerprint import file_digest, text_digest
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.evaluation import Job
from reliability_dask.records.inputs.model_settings import ModelSettings, Step

STUDY_DIR = "{study_dir}"
SUFFIXES = (".sh", ".bash", ".csh", ".ksh", ".zsh", ".py", ".pl", ".rb", ".awk", ".sed", ".tcl", ".m", ".jl", ".r")
_SIZE = re.compile(r"(?<!\$)\{(ranks|cores)\}")  # ${cores} is a shell's own
_IN_STUDY_DIR = re.compile(r"\{study_dir\}[\"']?(/[^\s\"';]+)")  # inside a longer argument, such as a shell's


def resolved(written: Sequence[str], study_dir: Path, placed: Collection[str]) -> list[str]:
    """`placed` names the files in an evaluation's folder. Any other relative program is beside the study file."""
    program, *arguments = (part.replace(STUDY_DIR, str(study_dir)) for part in written)
    if os.path.normpath(program).split(os.sep)[0] in placed:
        program = os.path.join(".", os.path.normpath(program))
    elif os.sep in program or (not shutil.which(program) and (study_dir / program).is_file()):
        program = str(study_dir / program)
    return [program, *arguments]


def with_sizes(command: Sequence[str], job: Job) -> list[str]:
    """Only when it is run, since a model is the same on any number of cores."""
    sizes = {"ranks": str(job.ranks), "cores": str(job.cores)}
    return [_SIZE.sub(lambda match: sizes[match[1]], word) for word in command]


def scripts_run(command: Sequence[str]) -> list[str]:
    """The program, and the script that it is given first if it is an interpreter."""
    first = [word for word in command[1:] if not word.startswith("-")][:1]
    return [os.path.normpath(word) for word in (command[0], *first) if word is command[0] or word.endswith(SUFFIXES)]


def short_name(command: Sequence[str]) -> str:
    return os.path.basename(scripts_run(command)[-1])


def fingerprint_parts(step: Step, command: list[str], settings: ModelSettings) -> tuple[dict[str, str], list[Path]]:
    """And the files that they cover."""
    parts: dict[str, str] = {}
    words: list[str] = []
    files: list[Path] = []
    for written, actual in zip(step.command, command, strict=True):
        is_file = os.path.isabs(actual) and os.path.isfile(actual)
        if is_file and not words and _is_installed(written, settings.study_dir):
            words.append(written)
            continue
        inner = [
            f"{settings.study_dir}{end}" for end in (*_IN_STUDY_DIR.findall(written), written.partition(STUDY_DIR)[2])
        ]
        for file in map(Path, sorted({actual} if is_file else set(filter(os.path.isfile, inner)))):
            name = f"argument: {file.name}"
            parts[name] = text_digest(parts.get(name), file_digest(file, f"{step.key}.command"))
            files.append(file)
        words.append(os.path.basename(actual) if is_file else written)
    return {"command": text_digest(words, settings.protocol), **parts}, files


def _is_installed(program: str, study_dir: Path) -> bool:
    """A site's program counts by name, as one on the PATH does: other nodes may have another build of it, or none."""
    is_outside = os.path.isabs(program) and not Path(program).is_relative_to(study_dir)
    return is_outside and os.stat(program).st_uid != os.getuid()


def check_program(program: str, key: str) -> None:
    if program.startswith("./"):
        return
    if found := shutil.which(program):
        _check_interpreter(found, key)
        return
    if os.path.isfile(program):
        raise BadKey(key, f"{program} is not executable. Use chmod +x, or put its interpreter first.")
    split = ' Give each argument apart, as in ["ccx", "job"].' if " " in os.path.basename(program) else ""
    raise BadKey(key, f"the program {program!r} was not found. Install it, or give its full path.{split}")


def _check_interpreter(program: str, key: str) -> None:
    """The system's own word for either fault is that the script does not exist."""
    first = b""
    with suppress(OSError), open(program, "rb") as file:
        first = file.readline(256)
    if not first.startswith(b"#!"):
        return
    if first.endswith(b"\r\n"):
        raise BadKey(key, f"{program} has Windows line endings. Save it with LF, or use dos2unix.")
    for interpreter in map(os.fsdecode, first[2:].split()[:1]):
        if os.path.isabs(interpreter) and not os.path.exists(interpreter):
            raise BadKey(key, f"{program} names {interpreter}, which is not there. Correct its first line.")
