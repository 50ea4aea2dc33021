"""Jinja, set up so that a template's text comes through byte for byte."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np
from jinja2.sandbox import SandboxedEnvironment

from reliability_dask.models.programs import fixed_width

HELPERS = {name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "pi")}
JINJAS_OWN = ("{{", "}}")
# A shell's ${#list[@]} or ${#}, and a lone word as in LaTeX's {#1} or Markdown's {#label}.
_NO_COMMENT = re.compile(r"(?<=\$\{)#(?!\s)|(?<=\{)#(?=[^\s#{}]*\})")
# Spaces that next to no text has. Jinja takes them for white space, and leaves them as they are.
_RARE_SPACES = "\u2000\u2001\u2004\u2005\u2006\u2008\u205f\u1680\x1c\x1d\x1e\x1f"
_PRIVATE_USE = range(0xF0000, 0xFFFFE)


class _Environment(SandboxedEnvironment):
    """Only Jinja's sandbox can redefine an operator. It is no protection here: a study runs programs anyway."""

    intercepted_binops = frozenset("%")


@dataclass(frozen=True)
class Syntax:
    """Jinja turns every line end into LF, and takes any {# for a comment, so such text is hidden from it."""

    opening: str
    closing: str
    hidden_return: str  # each stands in for a character, and is in none of the templates
    hidden_hash: str

    @classmethod
    def of(cls, delimiters: tuple[str, str] | None, texts: Iterable[str]) -> "Syntax":
        used = set().union(*texts)
        unused = (chr(code) for code in _PRIVATE_USE if chr(code) not in used)
        space = next((space for space in _RARE_SPACES if space not in used), None)
        return cls(*(delimiters or JINJAS_OWN), space or next(unused), next(unused))

    def pair(self, mark: str) -> tuple[str, str]:
        """The delimiters of a block, with %, or of a comment, with #: as {{ gives {%, so << gives <%."""
        opening, closing = (self.opening[:-1] or self.opening) + mark, mark + (self.closing[1:] or self.closing)
        return (self.opening + mark, mark + self.closing) if opening == self.opening else (opening, closing)

    def masked(self, text: str) -> str:
        if self.pair("#")[0] == "{#":
            text = _NO_COMMENT.sub(self.hidden_hash, text)
        for mark in "%#" if (self.opening, self.closing) != JINJAS_OWN else ():  # <<% ... %>> is as good as <% ... %>
            start, end = self.pair(mark)
            in_full = f"(?s){re.escape(self.opening + mark)}(.*?){re.escape(mark + self.closing)}"
            text = re.sub(in_full, lambda match, start=start, end=end: start + match[1] + end, text)  # type: ignore[misc]
        return text.replace("\r", self.hidden_return)

    def unclosed_comments(self, text: str) -> list[int]:
        """The lines where a comment opens that holds another's opening, and so is more likely the file's own text."""
        tokens = self.environment({}).lex(self.masked(text))
        return [line for line, kind, content in tokens if kind == "comment" and self.pair("#")[0] in content]

    def unmasked(self, text: str) -> str:
        return text.replace(self.hidden_return, "\r").replace(self.hidden_hash, "#")

    def environment(self, sources: Mapping[str, str]) -> jinja2.Environment:
        """One that renders masked text."""
        environment = _Environment(
            *self.pair("%"),
            self.opening,
            self.closing,
            *self.pair("#"),
            loader=jinja2.DictLoader({name: self.masked(text) for name, text in sources.items()}),
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            finalize=_written,
        )
        environment.filters |= {"join": _joined, "width": fixed_width.width, "format": _formatted}
        environment.binop_table["%"] = fixed_width.percent
        environment.globals["range"] = range  # the sandbox's own is too short for a large mesh
        environment.policies["json.dumps_kwargs"] = {"sort_keys": True, "default": np.ndarray.tolist}
        return environment


def _written(value: Any) -> Any:
    """Twenty characters at most, which is all that CalculiX reads of a field. An array gets a line a number."""
    if isinstance(value, np.ndarray):
        return "\n".join(str(_written(item)) for item in value.ravel().tolist())
    if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"it would write {value} into the deck")
    return f"{value:.12e}" if isinstance(value, float) else value


def _formatted(form: Any, *values: Any, **named: Any) -> str:
    return fixed_width.percent(str(form), named or values)


@jinja2.pass_eval_context
def _joined(context: Any, value: Iterable[Any], d: str = "", attribute: str | int | None = None) -> str:
    """Jinja's own would write an array's numbers with up to 24 characters."""
    items = (_written(item) if isinstance(item, np.floating) else item for item in value)
    return jinja2.filters.sync_do_join(context, items, d, attribute)
