"""Writing a report, and reading it back."""

import html
import re
from pathlib import Path

from tests.support.studies import cli

HOSTILE = "<script>document.title = 'ran'</script> $x^$"


def report(*options, stores=("s.zarr",)):
    assert cli("report", *stores, "--output", "r.html", *options).exit_code == 0
    return Path("r.html").read_text()


def cells(page, title):
    """The rows of the first table under this heading."""
    body = re.search(rf"(?s)<h[23]>{re.escape(title)}</h[23]>.*?<tbody>(.*?)</tbody>", page)[1]
    return [row.split("<td>")[1:] for row in body.strip().splitlines()]


def words(page):
    """What a reader sees, without the pictures."""
    body = page[page.index("</style>") :].replace("<sub>", "_").replace("</sub>", "")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
