"""Input decks from Jinja templates."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import meta

from reliability_dask.models.outputs import RunFailed
from reliability_dask.records.errors import BadKey
from reliability_dask.records.spelling import suggestion

HELPERS = {name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "pi")}


class Decks:
    """The templates are read once, so an edit during a run cannot mix two models."""

    def __init__(self, study_dir: Path, templates: Mapping[str, str], available: Sequence[str]) -> None:
        self.targets = dict(templates)
        self.sources: dict[str, str] = {}
        self.names: set[str] = set()  # the variables and parameters that they read
        for target, source in templates.items():
            self._load(study_dir, source, f'model.templates."{target}"', available, included=False)

    def render(self, inputs: Mapping[str, float]) -> dict[str, bytes]:
        environment = _environment(tuple(self.sources.items()))
        decks = {}
        for target, source in self.targets.items():
            try:
                decks[target] = environment.get_template(source).render(inputs).encode(errors="surrogateescape")
            except Exception as error:  # a template may compute anything
                raise RunFailed("exception", f"The template {source} failed: {type(error).__name__}: {error}") from None
        return decks

    def _load(self, study_dir: Path, source: str, key: str, available: Sequence[str], *, included: bool) -> None:
        if source in self.sources:
            return
        try:
            # Decks are often in a Windows code page, whose bytes must come through unchanged.
            self.sources[source] = (study_dir / source).read_text("utf-8-sig", errors="surrogateescape")
            tree = _parser().parse(self.sources[source])
            names = meta.find_undeclared_variables(tree)
        except OSError as error:
            raise BadKey(
                key, f"cannot read {source}: {error.strerror}. Paths are relative to the study file."
            ) from None
        except jinja2.TemplateSyntaxError as error:
            remedy = "Correct it, or put text that is not Jinja between {% raw %} and {% endraw %}."
            raise BadKey(key, f"{source}, line {error.lineno}: {error.message} {remedy}") from None
        assigned = {node.name for node in tree.find_all(jinja2.nodes.Name) if node.ctx != "load"}
        for name in () if included else sorted(names - {*available, *HELPERS, *assigned}):
            problem = f"{source} uses {name!r}, which is not a variable or parameter."
            raise BadKey(key, f"{problem} {suggestion(name, available)}")
        self.names |= names & set(available)
        for other in meta.find_referenced_templates(tree):
            if other is None:
                raise BadKey(key, f"{source} includes a file by a computed name. Write the name out.")
            self._load(study_dir, other, key, available, included=True)


def _written(value: Any) -> Any:
    """Twenty characters at most, which is all that CalculiX reads of a field."""
    if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"it would write {value} into the deck")
    return f"{value:.12e}" if isinstance(value, float) else value


def _parser(**options: Any) -> jinja2.Environment:
    return jinja2.Environment(
        undefined=jinja2.StrictUndefined, keep_trailing_newline=True, finalize=_written, **options
    )


@lru_cache(maxsize=8)
def _environment(sources: tuple[tuple[str, str], ...]) -> jinja2.Environment:
    environment = _parser(loader=jinja2.DictLoader(dict(sources)))
    environment.globals.update(HELPERS)
    return environment
