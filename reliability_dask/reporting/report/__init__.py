"""One self-contained HTML page, to hand to a checker."""

import base64
import html
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import jinja2

from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.content.comparison import comparison_page
from reliability_dask.reporting.content.page import Page, brief_page, full_page
from reliability_dask.reporting.content.table import Picture
from reliability_dask.reporting.content.text import printable
from reliability_dask.reporting.files import checked_suffix, replacing

SUFFIXES = (".html", ".htm")
VECTOR_CASES = 400  # with more, plots are bitmaps


def write_report(snapshots: Sequence[Snapshot], path: Path) -> None:
    """The page of one store, or the page that compares several."""
    checked_suffix(path, SUFFIXES)
    with replacing(path, snapshots) as file:
        file.write(page_html(_page(snapshots)).encode(errors="replace"))


def page_html(page: Page) -> str:
    return _render("report.html", page=page)


def notebook_html(snapshot: Snapshot) -> str:
    return _render("notebook.html", page=brief_page(snapshot))


def _page(snapshots: Sequence[Snapshot]) -> Page:
    from reliability_dask.reporting.plots import comparison_plots, plots_of

    is_light = sum(len(snapshot.results) for snapshot in snapshots) <= VECTOR_CASES
    form, media = ("svg", "svg+xml") if is_light else ("png", "png")
    pictures = [
        Picture(f"data:image/{media};base64,{base64.b64encode(plot.figure.rendered(form)).decode()}", plot.caption)
        for plot in (plots_of(snapshots[0]) if len(snapshots) == 1 else comparison_plots(snapshots))
    ]
    return full_page(snapshots[0], pictures) if len(snapshots) == 1 else comparison_page(snapshots, pictures)


def _render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["symbols"] = _with_subscripts
    return environment


def _with_subscripts(text: str) -> str:
    """As HTML."""
    return re.sub(r"\b(d?P(?=_f)|x(?=_k))_([fk])\b", r"\1<sub>\2</sub>", html.escape(printable(text)))
