"""How one model has fared on one host. Time is counted in waves: the occasions on which runs are sent out."""

import re
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from reliability_dask.records.findings.evaluation import Failure

LEAST_STREAK = 3  # failures with no success, after which a host is suspected; more if it has more slots
LONGEST_STREAK = 16  # each canary that clears a host doubles the streak, up to this or two for each slot
FIRST_QUARANTINE, LONGEST_QUARANTINE = 15.0, 900.0  # seconds until a host is tried again; three times as long each time
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 60.0  # seconds between tries in an outage or after a transient failure; doubling
MOST_DOUBLINGS = 20  # far past either bound, and short of an overflow

Cause: TypeAlias = Literal["model", "machine", "unknown"]
HealthCheck: TypeAlias = Literal["canary", "work"]  # a run that tests a host: a point that has worked, or a wanted one

_PARTICULARS = re.compile(r"\b[0-9a-f]{12,}\b|[-+]?\d*\.\d+(?:e[-+]?\d+)?|\d{4,}")  # folders, reals and counts


@dataclass(eq=False)
class Incident:
    """A failed run, whose cause may be the model or the machine."""

    host: str
    failure: Failure
    sent: int  # waves
    heard: int
    cause: Cause | None = None

    @property
    def symptom(self) -> tuple[str, str]:
        """How it failed, without what differs from point to point."""
        return self.failure.kind, _PARTICULARS.sub("", describe(self.failure))


@dataclass
class Host:
    name: str
    slots: int = 1
    running: list[int] = field(default_factory=list)  # the wave of each run there
    is_being_checked: bool = False
    resting: list[float] = field(default_factory=list)  # until when each of some slots is left empty

    worked: int = -1  # the latest wave in which a run succeeded there
    streak: list[int] = field(default_factory=list)  # the waves of the failures since
    failing_since: int = 0  # the wave in which the streak's first failure was heard
    leniency: int = 1  # a factor on the streak that makes it a suspect
    unattributed: list[Incident] = field(default_factory=list)
    failure: Failure | None = None  # the latest
    failed_check: HealthCheck | None = None  # likewise
    runs: int = 0
    strikes: int = 0  # points that failed there, and then succeeded elsewhere

    quarantined_until: float | None = None  # when it is checked again
    released_in: int = -1  # the wave in which its last quarantine ended
    tries: int = 0
    is_sick: bool = False  # it fails where others succeed

    @property
    def lacks_licence(self) -> bool:
        return self.failure is not None and self.failure.kind == "transient"

    @property
    def has_long_streak(self) -> bool:
        return len(self.streak) >= self._streak_limit

    @property
    def may_hold_licence(self) -> bool:
        """Whether a run there began before a long streak of transient failures, and so may be their cause."""
        return self.lacks_licence and any(wave <= sorted(self.streak)[-self._streak_limit] for wave in self.running)

    @property
    def _streak_limit(self) -> int:
        """More than its slots, since a model's failures often come at once while its successes take their time."""
        return min(max(LEAST_STREAK, self.slots + 1) * self.leniency, max(LONGEST_STREAK, 2 * self.slots))

    def is_resting(self, now: float) -> bool:
        """Whether every free slot is being left empty after a transient failure."""
        self.resting = [until for until in self.resting if until > now]
        return bool(self.resting) and len(self.running) + len(self.resting) >= self.slots

    def note_success(self, sent: int) -> None:
        self.worked, self.runs = max(self.worked, sent), self.runs + 1
        # Any run that ends gives a licence back, however long ago it took it.
        self.streak = [] if self.lacks_licence else [wave for wave in self.streak if wave > sent]

    def note_failure(self, incident: Incident, check: HealthCheck | None, now: float) -> None:
        self.failure, self.failed_check, self.runs = incident.failure, check or self.failed_check, self.runs + 1
        if incident.sent > self.worked:
            self.failing_since = self.failing_since if self.streak or self.quarantined_until else incident.heard
            self.streak.append(incident.sent)
        if self.lacks_licence:  # or the slot would take every point in turn, and fail it
            self.resting.append(now + pause_after(len(self.streak)))

    def quarantine(self, now: float) -> None:
        self.quarantined_until = now + min(LONGEST_QUARANTINE, FIRST_QUARANTINE * 3 ** min(self.tries, MOST_DOUBLINGS))
        self.tries += 1

    def release(self, wave: int) -> None:
        self.tries = self.tries if self.is_sick else 0  # one that keeps falling sick stays away for longer
        self.quarantined_until, self.released_in, self.is_sick = None, wave, False
        self.streak, self.resting, self.runs, self.strikes = [], [], 0, 0


def pause_after(failures: int) -> float:
    return min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** min(max(0, failures - 1), MOST_DOUBLINGS))


def describe(failure: Failure) -> str:
    """With the last line of its log, which is where a missing library or licence is named."""
    last_line = failure.log_tail.strip().rpartition("\n")[2].strip()[-200:]
    return failure.message if last_line in failure.message else f"{failure.message} Its log ends: {last_line}"
