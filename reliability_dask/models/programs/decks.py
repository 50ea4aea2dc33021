"""Input decks from Jinja templates."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import jinja2
from jinja2 import meta, nodes

from reliability_dask.models.base import UnknownInput, chosen_inputs
from reliability_dask.models.fingerprint import text_digest
from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.programs.template_syntax import HELPERS, Syntax
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.inputs.model_settings import ModelSettings
from reliability_dask.records.spelling import suggestion

BYTE_ORDER_MARK = "\ufeff"
_OTHER_DELIMITERS = 'If that is the template\'s own language, set model.delimiters, as in ["<<", ">>"].'


class Decks:
    """The templates are read once, so an edit during a run cannot mix two models."""

    def __init__(self, settings: ModelSettings, available: Sequence[str]) -> None:
        self.targets = dict(settings.templates)
        self.sources: dict[str, str] = {}  # the text of each template, and of what it includes
        self.digests: dict[str, str] = {}
        self.modes: dict[str, int] = {}  # a deck is as private as its template
        self.names: set[str] = set()  # the variables and parameters that they read
        self.warnings: list[str] = []
        self._delimiters = settings.delimiters
        for target, source in self.targets.items():
            self._load(settings.study_dir, source, f'model.templates."{target}"', available, included=False)
        self._syntax = Syntax.of(self._delimiters, self.sources.values())

    def render(self, inputs: Mapping[str, Value], targets: Sequence[str] | None = None) -> dict[str, bytes]:
        environment = _environment(self._syntax, tuple(self.sources.items()))
        decks = {}
        for target in self.targets if targets is None else targets:
            source = self.targets[target]
            try:
                text = environment.get_template(source).render(inputs)
                decks[target] = self._syntax.unmasked(text).encode("utf-8", "surrogateescape")
            except Exception as error:  # a template may compute anything
                raise RunFailed("exception", f"The template {source} failed: {type(error).__name__}: {error}") from None
        return decks

    def write(self, folder: Path, inputs: Mapping[str, Value], targets: Sequence[str] | None = None) -> None:
        for name, deck in self.render(inputs, targets).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).touch(self.modes[self.targets[name]])
            (folder / name).write_bytes(deck)

    def with_text_like_comments(self) -> list[str]:
        """The templates from which Jinja by itself would drop text."""
        return [name for name, text in self.sources.items() if self._syntax.hidden_hash in self._syntax.masked(text)]

    def _load(self, study_dir: Path, source: str, key: str, available: Sequence[str], *, included: bool) -> None:
        if source in self.sources:
            return
        text = self.sources[source] = self._read(study_dir, source, key, included=included)
        syntax = Syntax.of(self._delimiters, [text])
        try:
            tree = syntax.environment({}).parse(syntax.masked(text))
            names = meta.find_undeclared_variables(tree)
        except jinja2.TemplateSyntaxError as error:
            raw = " and ".join(f" {word} ".join(syntax.pair("%")) for word in ("raw", "endraw"))
            problem = f"{source}, line {error.lineno}: {syntax.unmasked(error.message or '').rstrip('.')}."
            raise BadKey(key, f"{problem} Correct it, or put plain text between {raw}. {_OTHER_DELIMITERS}") from None
        assigned = {node.name for node in tree.find_all(nodes.Name) if node.ctx != "load"}
        for name in () if included else sorted(names - {*available, *HELPERS, *assigned}):
            problem = f"{source} uses {name!r}, which is not a variable or parameter."
            raise UnknownInput(key, f"{problem} {suggestion(name, available)} {_OTHER_DELIMITERS}", name)
        self.names |= names & set(available)
        self.warnings += _warnings(source, text, tree, key, syntax)
        for other in meta.find_referenced_templates(tree):
            if other is None:
                raise BadKey(key, f"{source} includes a file by a computed name. Write the name out.")
            self._load(study_dir, other, key, available, included=True)

    def _read(self, study_dir: Path, source: str, key: str, *, included: bool) -> str:
        try:
            content = (study_dir / source).read_bytes()
            self.modes[source] = (study_dir / source).stat().st_mode & 0o666 | 0o600
        except OSError as error:
            problem = f"cannot read {source}: {error.strerror}."
            raise BadKey(key, f"{problem} Paths are relative to the study file.") from None
        text = content.decode("utf-8", "surrogateescape")  # so the bytes of a Windows code page come through unchanged
        if "\0" in text:
            raise BadKey(key, f"{source} is not plain text, as in UTF-16. Save it as UTF-8.")
        # Line ends and a byte-order mark are no part of the digest, since version control may change them.
        self.digests[source] = text_digest(re.sub("\r\n?", "\n", text.removeprefix(BYTE_ORDER_MARK)))
        return text.removeprefix(BYTE_ORDER_MARK) if included else text


def inputs_of(decks: Decks, settings: ModelSettings, available: Sequence[str]) -> tuple[str, ...]:
    """Of a solver: what its templates read, or else everything."""
    reads_all = not settings.templates or settings.protocol == "dakota"
    inputs = chosen_inputs(settings, available, [name for name in available if reads_all or name in decks.names])
    if unlisted := decks.names - set(inputs):
        raise BadKey("model.inputs", f"a template uses {min(unlisted)}. Add it to the list.")
    if not inputs:
        raise BadKey("model.templates", "they use no variable or parameter. Write {{ NAME }}, or set model.inputs.")
    return inputs


def _warnings(source: str, text: str, tree: nodes.Template, key: str, syntax: Syntax) -> Iterator[str]:
    if lines := sorted({node.lineno for node in _constant_placeholders(tree, syntax)}):
        others = f" (and {len(lines) - 1:,} more)" if len(lines) > 1 else ""
        line = text.split("\n")[lines[0] - 1].strip()[:80]
        problem = f"{source}, line {lines[0]}{others}, has a placeholder that names no input, and is rewritten"
        yield f"{key}: {problem}: {line!r}. {_OTHER_DELIMITERS}"
    for number in syntax.unclosed_comments(text)[:1]:
        problem = f"{source}, line {number}, has a {syntax.pair('#')[0]} that only a later comment closes"
        yield f"{key}: {problem}, so all the text up to there is dropped. {_OTHER_DELIMITERS}"
    if "\r\n" in text and (text.removeprefix(BYTE_ORDER_MARK).startswith("#!") or ".sh." in f"{source}."):
        yield f"{key}: {source} is a script with Windows line ends, which are kept and will stop it. Save it with LF."
    if text.startswith(BYTE_ORDER_MARK):
        problem = f"{source} begins with a byte-order mark, which is kept like every other byte."
        yield f"{key}: {problem} If the solver cannot read that, save it as UTF-8 without one."


def _constant_placeholders(tree: nodes.Template, syntax: Syntax) -> Iterator[nodes.Node]:
    """Such as C's {{1, 2}}. A quoted delimiter is how Jinja writes one on purpose."""
    written = (node for output in tree.find_all(nodes.Output) for node in output.nodes)
    for node in (*written, *(block.test for block in tree.find_all(nodes.If))):
        is_escape = isinstance(node, nodes.Const) and set(str(node.value)) & set(syntax.opening + syntax.closing)
        if not (is_escape or isinstance(node, nodes.TemplateData | nodes.Name) or node.find(nodes.Name)):
            yield node


@lru_cache(maxsize=8)
def _environment(syntax: Syntax, sources: tuple[tuple[str, str], ...]) -> jinja2.Environment:
    environment = syntax.environment(dict(sources))
    environment.globals.update(HELPERS)
    return environment
