"""A pool whose workers are known one by one, so that each task is placed in a slot of a chosen host."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from reliability_dask.clusters.allocation import fits
from reliability_dask.clusters.pool import Finished, Pool

HEARTBEATS_A_SECOND = 200  # Dask spaces out its workers' heartbeats to get no more than this
LONGEST_LOOK = 2.0  # seconds; in a longer gap it was the driver that stood still, and not the workers
QUIET = 10.0  # seconds of missed heartbeats, after which a worker gets no further task


@dataclass(eq=False)
class Member:
    """A worker that has joined."""

    address: str
    name: str  # as its supplier gave it
    host: str
    threads: int
    deadline: float | None = None  # of its own job
    pid: int | None = None
    tokens: set[int] = field(default_factory=set)
    runs: int = 0
    idle_since: float = field(default_factory=time.monotonic)
    leaving: bool = False
    heartbeat: float | None = None  # the latest, by the scheduler's clock
    silence: float = 0.0  # seconds by which the next is overdue

    def has_room(self, seconds: float | None) -> bool:
        return not self.leaving and self.silence < QUIET and fits(seconds, self.deadline)


class MemberPool(Pool):
    def __init__(self) -> None:
        super().__init__()
        self._members: dict[str, Member] = {}
        self._slots: Counter[str] = Counter()
        # Those with a free slot, by host, so that placing a task does not scan thousands of workers.
        self._free: dict[str, dict[Member, None]] = {}
        self._placed: dict[int, Member] = {}
        self._listened = time.monotonic()

    @property
    def hosts(self) -> Mapping[str, int]:
        return self._slots

    def silence(self, token: int) -> float:
        member = self._placed.get(token)
        return member.silence if member and member.address in self._members else 0.0

    def _hosts_with_room(self, seconds: float | None) -> Iterator[str]:
        return (host for host, members in self._free.items() if any(member.has_room(seconds) for member in members))

    def _join(self, member: Member) -> None:
        self._members[member.address] = member
        self._slots[member.host] += member.threads
        self._offer(member)

    def _leave(self, address: str) -> None:
        if member := self._members.pop(address, None):
            self._slots -= Counter({member.host: member.threads})
            self._withhold(member)
            for token in filter(self._is_tied, member.tokens):
                self._running[token].cancel()

    def _is_tied(self, token: int) -> bool:
        """Whether a task would wait for its worker for ever."""
        return True

    def _place(self, token: int, host: str, seconds: float | None) -> Member | None:
        member = next((member for member in self._free.get(host, ()) if member.has_room(seconds)), None)
        if member is not None:
            member.tokens.add(token)
            member.runs += token >= 0
            self._placed[token] = member
            self._withhold(member)
            self._offer(member)
        return member

    def _finish(self, token: int) -> Finished:
        if member := self._placed.pop(token, None):
            member.tokens.remove(token)
            member.idle_since = time.monotonic()
            self._offer(member)
        return super()._finish(token)

    def _offer(self, member: Member) -> None:
        if len(member.tokens) < member.threads and self._members.get(member.address) is member:
            self._free.setdefault(member.host, {})[member] = None

    def _withhold(self, member: Member) -> None:
        others = self._free.pop(member.host, {})
        others.pop(member, None)
        if others:
            self._free[member.host] = others  # at the back, which spreads the load

    def _listen(self, heartbeat_of: Callable[[str], float | None]) -> None:
        """Silence is counted on the driver's own clock."""
        now, interval = time.monotonic(), 1 + len(self._members) / HEARTBEATS_A_SECOND
        passed, self._listened = min(LONGEST_LOOK, now - self._listened), now
        for address, member in self._members.items():
            heartbeat = heartbeat_of(address)
            member.silence = member.silence + passed if heartbeat == member.heartbeat else -interval
            member.heartbeat = heartbeat
