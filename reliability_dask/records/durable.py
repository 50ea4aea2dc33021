"""Writing files so that a kill or a power cut leaves the old content or the new, never a mixture."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

PARTIAL_SUFFIX = ".partial"


def partial_name() -> str:
    """For a file or folder that is not yet, or no longer, part of anything."""
    return f".{secrets.token_hex(6)}{PARTIAL_SUFFIX}"


def replace_file(path: Path, content: bytes, *, sync: bool = True, staged_in: Path | None = None) -> None:
    """Replace a file whole. The new name is safe from a power cut only after `sync_folder`."""
    temporary = (staged_in or path.parent) / partial_name()
    try:
        with temporary.open("xb") as file:
            file.write(content)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot sync a folder
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
