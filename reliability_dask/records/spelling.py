"""Suggestions for misspelt names."""

import difflib
from collections.abc import Iterable

NAMES_LISTED = 12


def closest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:NAMES_LISTED]) + (", …" if len(names) > NAMES_LISTED else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that says what to write in place of `word`."""
    known = list(known)
    if close := closest(word, known):
        return f"Did you mean {close}?"
    return f"Use one of: {listed(known)}." if known else "Remove it."
