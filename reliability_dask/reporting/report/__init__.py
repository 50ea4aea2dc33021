"""One self-contained HTML page, to hand to a checker."""

import html
import re
from pathlib import Path

import jinja2

from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting.content.text import printable
from reliability_dask.reporting.files import checked_suffix, replacing
from reliability_dask.reporting.report.page import page_of

SUFFIXES = (".html", ".htm")


def write_report(snapshot: Snapshot, path: Path) -> None:
    checked_suffix(path, SUFFIXES)
    with replacing(path, [snapshot]) as file:
        file.write(_render("report.html", page=page_of(snapshot, brief=False)).encode(errors="replace"))


def notebook_html(snapshot: Snapshot) -> str:
    return _render("notebook.html", page=page_of(snapshot, brief=True))


def _render(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["symbols"] = _with_subscripts
    return environment.get_template(template).render(values)


def _with_subscripts(text: str) -> str:
    """As HTML."""
    return re.sub(r"\b(P(?=_f)|x(?=_k))_([fk])\b", r"\1<sub>\2</sub>", html.escape(printable(text)))
