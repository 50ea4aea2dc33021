"""The block that says whose report it is, and the places for their signatures."""

from collections.abc import Sequence
from dataclasses import dataclass

from reliability_dask.records.findings.stored import Snapshot


@dataclass(frozen=True)
class Signing:
    project: str
    revision: str
    author: str
    checker: str
    is_final: bool  # no case is pending


def signing_of(snapshots: Sequence[Snapshot]) -> Signing:
    """Where stores disagree, the page names all that they say."""

    def said(key: str) -> str:
        return "; ".join(dict.fromkeys(text for each in snapshots if (text := each.study.report.get(key))))

    is_final = all(result["status"] != "pending" for each in snapshots for result in each.results)
    return Signing(said("project"), said("revision"), said("author"), said("checker"), is_final)
