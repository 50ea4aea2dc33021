"""Whose fault a failed run is, the model's or the machine's, and which hosts are fit for work.

A failure is in doubt until there is evidence. It is the model's if its host is seen to work afterwards, which the
study's other runs mostly show for nothing. Where they do not, the host is given a control: a point that has worked
before. A host that fails its control is set aside and tried again later, and if every host is, it is an outage.
"""

import logging
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from reliability_dask.records.evaluation import Failure
from reliability_dask.records.status import HostAside, Outage, Troubles

log = logging.getLogger(__name__)

LEAST_STREAK = 3  # failures on a host with no success, after which it is suspected; more if it has more slots
LONGEST_STREAK = 16  # each control that clears a host doubles the streak, up to this or two for each slot
FIRST_EXILE, LONGEST_EXILE = 15.0, 900.0  # seconds until a host is tried again; three times as long each time
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 60.0  # seconds between tries in an outage or after a transient failure; doubling
TRIES_IN_A_WAIT = 10  # so that an outage's end is seen within a tenth of the time for which it is waited out
FALSE_STARTS = 3  # tries, in an outage where runs cannot even start: a full disk does not pass by itself
LEAST_STRIKES, STRIKE_RATIO = 4, 4.0  # for a host that only sometimes fails where others succeed, against their rate

Verdict: TypeAlias = Literal["model", "machine", "unknown"]
Trial: TypeAlias = Literal["control", "work"]  # of a host: a point that has worked, or one that is wanted anyway


@dataclass(eq=False)
class Doubt:
    """A failure that awaits its verdict. Time is counted in waves: the occasions on which runs are sent out."""

    host: str
    failure: Failure
    sent: int
    heard: int
    verdict: Verdict | None = None

    @property
    def symptom(self) -> tuple[str, str]:
        """How it failed, without the numbers and folder names that differ from point to point."""
        last_line = self.failure.log_tail.strip().rpartition("\n")[2]
        words = re.sub(r"\b[0-9a-f]{12,}\b|[-+]?\d*\.\d+(?:e[-+]?\d+)?|\d{4,}", "", self.failure.message + last_line)
        return self.failure.kind, words


@dataclass
class _Host:
    running: list[int] = field(default_factory=list)  # the wave of each run there
    worked: int = -1  # the latest wave in which a run succeeded there
    streak: list[int] = field(default_factory=list)  # the waves of the failures since
    doubts: list[Doubt] = field(default_factory=list)
    failure: Failure | None = None  # the latest
    failing_since: int = 0  # the wave in which the streak's first failure was heard
    leniency: int = 1
    resting: list[float] = field(default_factory=list)  # until when each of some slots is left empty
    on_trial: bool = False
    back_at: float | None = None  # while it is set aside: when it is tried again
    back_since: int = -1  # the wave in which it was last taken back
    failed_trial: Trial | None = None  # the latest
    tries: int = 0
    is_sick: bool = False  # it fails where others succeed
    runs: int = 0
    strikes: int = 0  # points that failed there, and then succeeded elsewhere

    @property
    def lacks_licence(self) -> bool:
        return self.failure is not None and self.failure.kind == "transient"


@dataclass
class _Outage:
    since: float
    failure: Failure
    tries: int = 0
    next_try: float = 0.0
    is_suspended: bool = False  # a control has passed, but no run of the study has yet


class Triage:
    """For one model. It runs nothing itself: it is told what happened, and asked what to do."""

    def __init__(self, patience: Callable[[], float], clock: Callable[[], float] = time.monotonic) -> None:
        self.wave = 0
        self.has_control = False  # whether some point is known to work
        self.verdicts: list[Doubt] = []  # for the caller to take away
        self._patience, self._clock = patience, clock
        self._slots: Mapping[str, int] = {}
        self._expects_workers = False
        self._hosts: dict[str, _Host] = {}
        self._troubled: dict[str, _Host] = {}  # so that no step scans thousands of healthy ones
        self._symptoms: set[tuple[str, str]] = set()  # that have been shown to be the model's
        self._outage: _Outage | None = None

    # What happened

    def next_wave(self, slots: Mapping[str, int], *, expects_workers: bool) -> None:
        self.wave += 1
        self._slots, self._expects_workers = slots, expects_workers
        for name in slots.keys() - self._troubled.keys() if self._is_out() else ():
            self._troubled[name] = newcomer = self._host(name)  # it is the first to be tried
            newcomer.back_at = self._clock()
        for name, host in list(self._troubled.items()):
            if name not in slots:
                self._pass_verdict(host, host.doubts, "unknown")
            elif self._seems_broken():
                self._pass_verdict(host, host.doubts, "model")
            if not (host.streak or host.doubts or host.back_at):
                del self._troubled[name]
        self._notice_outage()

    def sent(self, name: str, *, is_trial: bool) -> None:
        host = self._host(name)
        host.running.append(self.wave)
        host.on_trial |= is_trial

    def ended(self, name: str, sent: int, *, is_trial: bool) -> None:
        host = self._host(name)
        host.running.remove(sent)
        host.on_trial &= not is_trial

    def worked(self, name: str, sent: int, trial: Trial | None, failed_on: Iterable[str] = ()) -> None:
        """`failed_on` names the hosts where the same point has failed."""
        host = self._host(name)
        host.worked, host.runs = max(host.worked, sent), host.runs + 1
        if trial and host.back_at:
            self._take_back(name, host)
        elif trial and len(host.streak) >= self._streak_limit(name, host):
            host.leniency *= 2
        if self._outage and self._outage.is_suspended and trial != "control":
            self._outage = None
        # Any run that ends gives a licence back, however long ago it took it.
        host.streak = [] if host.lacks_licence else [wave for wave in host.streak if wave > sent]
        proven = [doubt for doubt in host.doubts if doubt.heard < sent]
        self._symptoms.update(doubt.symptom for doubt in proven)
        self._pass_verdict(host, proven, "model")
        for other in set(failed_on) - {name}:
            self._strike(other)
        for other, troubled in self._troubled.items():
            self._name_if_sick(other, troubled, [host])

    def failed(self, name: str, sent: int, failure: Failure, trial: Trial | None) -> Doubt:
        """The verdict is given at once where the run itself shows that the model is not to blame."""
        host, doubt = self._host(name), Doubt(name, failure, sent, self.wave)
        if sent <= host.back_since:  # it began while the host was down
            return replace(doubt, verdict="machine")
        self._troubled[name] = host
        host.failure, host.runs = failure, host.runs + 1
        host.failed_trial = trial or host.failed_trial
        if sent > host.worked:
            host.failing_since = host.failing_since if host.streak or host.back_at else self.wave
            host.streak.append(sent)
        is_machines = failure.kind in ("transient", "not-started")
        if failure.kind == "transient":  # or one short of licences would take every point in turn, and fail it
            host.resting.append(self._clock() + pause_after(len(host.streak)))
        if trial or (is_machines and not host.back_at and self._is_down(name, host)):
            self._set_aside(name, host)
        if is_machines or host.back_at:
            doubt.verdict = "machine"
        else:
            host.doubts.append(doubt)
        return doubt

    # What to do

    def admits(self, name: str) -> bool:
        """Whether a free slot there may be given a run of the study."""
        host = self._hosts.get(name)
        if host is None:
            return True
        host.resting = [until for until in host.resting if until > self._clock()] if host.resting else host.resting
        is_full = bool(host.resting) and len(host.running) + len(host.resting) >= self._slots.get(name, 1)
        return not (is_full or host.back_at or self._is_suspected(name, host))

    def has_other_host(self, tried: Iterable[str]) -> bool:
        aside = {name for name, host in self._troubled.items() if host.back_at or self._is_suspected(name, host)}
        return len(self._slots) > len(self._slots.keys() & (aside | set(tried)))

    @property
    def is_wary(self) -> bool:
        return bool(self._troubled)

    @property
    def sick_hosts(self) -> list[str]:
        """Those that new workers should keep away from."""
        aside = ((name, host) for name, host in self._troubled.items() if host.is_sick and host.back_at)
        return [name for name, host in aside if (host.back_at or 0) > self._clock() and not self._is_out()]

    @property
    def hosts_in_outage(self) -> list[str]:
        return list(self._slots) if self._is_out() else []

    def trials_due(self) -> Iterator[tuple[str, Trial]]:
        present = {name: host for name, host in self._troubled.items() if name in self._slots}
        if self._outage and self._is_out():
            if self._clock() >= self._outage.next_try and present and not any(h.on_trial for h in present.values()):
                # A wanted point saves a round if it succeeds, but only a control shows that the point is not to blame.
                name, host = min(present.items(), key=lambda each: each[1].tries)
                yield name, self._control_or_work(host.failed_trial != "control" and not host.lacks_licence)
            return
        for name, host in present.items():
            if host.on_trial:
                continue
            if host.back_at and self._clock() >= host.back_at:
                yield name, self._control_or_work(True)
            elif not host.back_at and self.has_control and self._is_suspected(name, host):
                yield name, "control"

    def hasten(self, doubt: Doubt, *, is_idle: bool) -> bool:
        """A case waits for this verdict. True if it takes a control, since no run under way will bring evidence.

        Where the study has nothing else to run, a control costs a round. Weaker evidence then does: a success among
        the runs that were sent with this one, or a way of failing that has been shown to be the model's.
        """
        host = self._host(doubt.host)
        if host.on_trial or self._is_suspected(doubt.host, host):
            return False
        is_evidence_coming = any(wave >= doubt.sent for wave in host.running)
        if (is_idle or not is_evidence_coming) and (host.worked >= doubt.sent or doubt.symptom in self._symptoms):
            self.convict(doubt)
            return False
        return not is_evidence_coming

    def convict(self, doubt: Doubt) -> None:
        self._pass_verdict(self._host(doubt.host), [doubt], "model")

    def forget(self, doubt: Doubt) -> None:
        if doubt.verdict is None:
            self._host(doubt.host).doubts.remove(doubt)

    def reason_to_stop(self) -> str | None:
        if not (self._outage and self._is_out()) or self._expects_workers:
            return None
        failure, seconds = self._outage.failure, self._clock() - self._outage.since
        if failure.kind == "not-started" and self._outage.tries >= FALSE_STARTS:
            return f"No run can be made: {failure.message}\nCheck the workers' software, memory and disk space."
        if seconds < self._patience():
            return None
        return (
            f"An outage has lasted {seconds:.0f} s, and no run succeeds. The last failure: {describe(failure)}\n"
            "No case was charged for it. Once it is over, the same command goes on. cluster.max_outage sets the wait."
        )

    def troubles(self) -> Troubles:
        now = self._clock()
        if self._outage and self._is_out():
            seconds, wait = now - self._outage.since, max(0.0, self._outage.next_try - now)
            outage = Outage(reason=describe(self._outage.failure), seconds=seconds, next_try=wait)
            return Troubles(outage=outage, hosts_set_aside=[])
        aside = [
            HostAside(host=name, reason=describe(host.failure), next_try=max(0.0, host.back_at - now))
            for name, host in self._troubled.items()
            if host.back_at and host.failure
        ]
        return Troubles(outage=None, hosts_set_aside=aside)

    # The rules

    def _host(self, name: str) -> _Host:
        return self._hosts.get(name) or self._hosts.setdefault(name, _Host())

    def _streak_limit(self, name: str, host: _Host) -> int:
        """More than its slots, since a model's failures often come at once while its successes take their time."""
        slots = self._slots.get(name, 1)
        return min(max(LEAST_STREAK, slots + 1) * host.leniency, max(LONGEST_STREAK, 2 * slots))

    def _is_down(self, name: str, host: _Host) -> bool:
        """A run that has outlasted a whole streak of transient failures may be holding the only licence."""
        limit = self._streak_limit(name, host)
        if len(host.streak) < limit:
            return False
        return not (host.lacks_licence and any(wave <= sorted(host.streak)[-limit] for wave in host.running))

    def _is_suspected(self, name: str, host: _Host) -> bool:
        if len(host.streak) < self._streak_limit(name, host) or host.lacks_licence:
            return False
        return not self._seems_broken()

    def _seems_broken(self) -> bool:
        """A model that has never worked, and has failed on every host. Nothing could show that it is not to blame."""
        if self.has_control or self._expects_workers or len(self._troubled) < len(self._slots):
            return False
        return all(name in self._troubled for name in self._slots)

    def _is_out(self) -> bool:
        return self._outage is not None and not self._outage.is_suspended

    def _control_or_work(self, wants_control: bool) -> Trial:
        return "control" if wants_control and self.has_control else "work"

    def _pass_verdict(self, host: _Host, doubts: Iterable[Doubt], verdict: Verdict) -> None:
        for doubt in list(doubts):
            host.doubts.remove(doubt)
            doubt.verdict = verdict
            self.verdicts.append(doubt)

    def _set_aside(self, name: str, host: _Host) -> None:
        self._pass_verdict(host, host.doubts, "machine")
        host.back_at, host.tries = (
            self._clock() + min(LONGEST_EXILE, FIRST_EXILE * 3 ** min(host.tries, 9)),
            host.tries + 1,
        )
        if self._outage and self._is_out():
            self._wait_longer(self._outage, host)
        self._name_if_sick(name, host, self._hosts.values())
        self._notice_outage()

    def _name_if_sick(self, name: str, host: _Host, others: Iterable[_Host]) -> None:
        """Runs that were already under way prove nothing against a host that has worked: an outage spares them."""
        if host.back_at and not host.is_sick and not self._is_out():
            since = host.failing_since + 1 if host.worked >= 0 else 0
            if any(other is not host and other.worked >= since and not other.back_at for other in others):
                self._name(name, host)

    def _name(self, name: str, host: _Host) -> None:
        assert host.failure is not None
        host.is_sick = True
        log.warning(
            "Runs fail on %s and succeed elsewhere, so it is set aside, and will be tried again later. No case is "
            "charged for them. The last failure there: %s",
            *(name, describe(host.failure)),
        )

    def _strike(self, name: str) -> None:
        host = self._host(name)
        host.strikes += 1
        if host.strikes < LEAST_STRIKES or host.back_at:
            return
        others = [other for other in self._hosts.values() if other is not host]
        usual = (1 + sum(other.strikes for other in others)) / (1 + sum(other.runs for other in others))
        if host.strikes > STRIKE_RATIO * usual * host.runs and self.has_other_host([name]):
            self._troubled[name] = host
            self._name(name, host)
            self._set_aside(name, host)

    def _notice_outage(self) -> None:
        if self._is_out() or not self._slots or len(self._troubled) < len(self._slots):
            return
        hosts = [self._troubled.get(name) for name in self._slots]
        if not all(host and host.back_at for host in hosts):
            return
        latest = max(filter(None, hosts), key=lambda host: host.failing_since)
        assert latest.failure is not None
        if self._outage is None:
            self._outage = _Outage(self._clock(), latest.failure)
            log.warning(
                "An outage: runs fail everywhere, and the model is not to blame. No case is charged for them. "
                "Backing off, and trying again. The last failure: %s",
                describe(latest.failure),
            )
        self._outage.is_suspended = False
        self._wait_longer(self._outage, latest)

    def _wait_longer(self, outage: _Outage, host: _Host) -> None:
        outage.failure, outage.tries = host.failure or outage.failure, outage.tries + 1
        outage.next_try = self._clock() + min(pause_after(outage.tries), self._patience() / TRIES_IN_A_WAIT)

    def _take_back(self, name: str, host: _Host) -> None:
        if host.is_sick:
            log.info("%s works again, and is back in use.", name)
        returning = [host]
        if self._outage and self._is_out():
            log.info("The outage is over, after %.0f s. Going on.", self._clock() - self._outage.since)
            self._outage.is_suspended = True
            returning += [other for other in self._troubled.values() if not other.is_sick]
        for each in returning:
            each.tries = each.tries if each.is_sick else 0  # one that keeps falling sick stays away for longer
            each.back_at, each.back_since, each.is_sick = None, self.wave, False
            each.streak, each.resting, each.runs, each.strikes = [], [], 0, 0


def pause_after(failures: int) -> float:
    return min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** min(max(0, failures - 1), 20))


def describe(failure: Failure) -> str:
    """With the last line of its log, which is where a missing library or licence is named."""
    last_line = failure.log_tail.strip().rpartition("\n")[2].strip()[-200:]
    return failure.message if last_line in failure.message else f"{failure.message} Its log ends: {last_line}"
