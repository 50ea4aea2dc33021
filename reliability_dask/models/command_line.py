"""A command's arguments: what they stand for, and which files they bring into the model."""

import os
import re
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from reliability_dask.models.fingerprint import file_digest, text_digest
from reliability_dask.records.errors import BadKey
from reliability_dask.records.model_settings import ModelSettings

STUDY_DIR = "{study_dir}"
_IN_STUDY_DIR = re.compile(r"\{study_dir\}[\"']?(/[^\s\"';]+)")  # inside a longer argument, such as a shell's


def resolved(settings: ModelSettings, placed: Collection[str]) -> list[str]:
    """`placed` names the files in an evaluation's folder. Any other relative program is beside the study file."""
    program, *arguments = (part.replace(STUDY_DIR, str(settings.study_dir)) for part in settings.command or ())
    if os.path.normpath(program).split(os.sep)[0] in placed:
        program = os.path.join(".", os.path.normpath(program))
    elif os.sep in program or (not shutil.which(program) and (settings.study_dir / program).is_file()):
        program = str(settings.study_dir / program)
    return [program, *arguments]


def fingerprint_parts(settings: ModelSettings, command: list[str]) -> dict[str, str]:
    parts: dict[str, str] = {}
    words: list[str] = []
    for written, actual in zip(settings.command or (), command, strict=True):
        is_file = os.path.isabs(actual) and os.path.isfile(actual)
        if is_file and not words and _is_installed(written, settings.study_dir):
            words.append(written)
            continue
        inner = [
            f"{settings.study_dir}{end}" for end in (*_IN_STUDY_DIR.findall(written), written.partition(STUDY_DIR)[2])
        ]
        for file in sorted({actual} if is_file else set(filter(os.path.isfile, inner))):
            name = f"argument: {os.path.basename(file)}"
            parts[name] = text_digest(parts.get(name), file_digest(Path(file), "model.command"))
        words.append(os.path.basename(actual) if is_file else written)
    return {"command": text_digest(words, settings.protocol), **parts}


def _is_installed(program: str, study_dir: Path) -> bool:
    """A site's program counts by name, as one on the PATH does: other nodes may have another build of it, or none."""
    is_outside = os.path.isabs(program) and not Path(program).is_relative_to(study_dir)
    return is_outside and os.stat(program).st_uid != os.getuid()


def check_program(program: str) -> None:
    if program.startswith("./"):
        return
    if found := shutil.which(program):
        _check_interpreter(found)
        return
    if os.path.isfile(program):
        raise BadKey("model.command", f"{program} is not executable. Use chmod +x, or put its interpreter first.")
    split = ' Give each argument apart, as in ["ccx", "job"].' if " " in os.path.basename(program) else ""
    raise BadKey("model.command", f"the program {program!r} was not found. Install it, or give its full path.{split}")


def _check_interpreter(program: str) -> None:
    """The system's own word for either fault is that the script does not exist."""
    first = b""
    with suppress(OSError), open(program, "rb") as file:
        first = file.readline(256)
    if not first.startswith(b"#!"):
        return
    if first.endswith(b"\r\n"):
        raise BadKey("model.command", f"{program} has Windows line endings. Save it with LF, or use dos2unix.")
    for interpreter in map(os.fsdecode, first[2:].split()[:1]):
        if os.path.isabs(interpreter) and not os.path.exists(interpreter):
            raise BadKey("model.command", f"{program} names {interpreter}, which is not there. Correct its first line.")
