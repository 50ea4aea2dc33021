"""Writing a report, and reading it back."""

import html
import re
from pathlib import Path

from reliability_dask.reporting.content.page import full_page
from reliability_dask.reporting.report import page_html
from reliability_dask.store import read_snapshot
from reliability_dask.store.memory import MemoryStore
from reliability_dask.study import load_study
from tests.support.studies import cli

HOSTILE = "<script>document.title = 'ran'</script> $x^$"


def report(*options, stores=("s.zarr",)):
    assert cli("report", *stores, "--output", "r.html", *options).exit_code == 0
    return Path("r.html").read_text()


def text_page(store="s.zarr"):
    """The page without its plots, which take most of the time."""
    return page_html(full_page(read_snapshot(store)))


def page_of(content):
    """Of a study that is yet to be run."""
    store = MemoryStore()
    store.declare(load_study(content).record)
    with store:
        return page_html(full_page(store.snapshot()))


def cells(page, title):
    """The rows of the first table under this heading."""
    body = re.search(rf"(?s)<h[23]>{re.escape(title)}</h[23]>.*?<tbody>(.*?)</tbody>", page)[1]
    return [row.split("<td>")[1:] for row in body.strip().splitlines()]


def listings(page):
    """The files that the page prints, as a reader copies them."""
    found = re.findall(r'(?s)<h3>([^<]*)</h3>\s*<pre class="listing">\n(.*?)</pre>', page)
    return {html.unescape(name): html.unescape(text) for name, text in found}


def words(page):
    """What a reader sees, without the pictures."""
    body = page[page.index("</style>") :].replace("<sub>", "_").replace("</sub>", "")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
