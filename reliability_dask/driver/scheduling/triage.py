"""Whose fault a failed run is, the model's or the machine's, and which hosts are fit for work.

A failure is unattributed until there is evidence. It is the model's if its host works afterwards, which the study's
other runs mostly show at no cost. Where they do not, the host gets a canary run: a point that has worked before. A host
that fails its canary is quarantined and checked again later. If every host is, it is an outage.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from reliability_dask.driver.scheduling.host_health import Cause, HealthCheck, Host, Incident, describe, pause_after
from reliability_dask.records.findings.evaluation import Failure
from reliability_dask.records.findings.status import HostAside, Outage, Troubles

log = logging.getLogger(__name__)

TRIES_IN_A_WAIT = 10  # at least, during max_outage, so that an outage's end is seen soon
FALSE_STARTS = 3  # tries, in an outage where runs cannot even start: a full disk does not pass by itself
# A flaky host is quarantined once this many points have failed there and worked elsewhere, at this many times the
# other hosts' rate.
LEAST_STRIKES, STRIKE_RATIO = 4, 4.0


@dataclass
class _Outage:
    since: float
    failure: Failure
    tries: int = 0
    next_try: float = 0.0
    is_suspended: bool = False  # a canary has passed, but no run of the study has yet


class Triage:
    """For one model. It runs nothing itself: it is told what happened, and asked what to do.

    Time is counted in waves, the occasions on which runs are sent out. `sent` is the wave in which a run was.
    """

    def __init__(self, patience: Callable[[], float]) -> None:
        self.wave = 0
        self.has_canary = False  # whether some point is known to work
        self.attributed: list[Incident] = []  # failures whose cause is now known, for the caller to take
        self._patience = patience  # for an outage, in seconds
        self._slots: Mapping[str, int] = {}
        self._expects_workers = False
        self._hosts: dict[str, Host] = {}
        self._troubled: dict[str, Host] = {}  # so that no step scans thousands of healthy ones
        self._symptoms: set[tuple[str, str]] = set()  # that have been shown to be the model's
        self._outage: _Outage | None = None

    # What happened

    def next_wave(self, slots: Mapping[str, int], *, expects_workers: bool) -> None:
        self.wave += 1
        self._slots, self._expects_workers = slots, expects_workers
        for name in slots.keys() - self._troubled.keys() if self._is_out() else ():
            self._troubled[name] = newcomer = self._host(name)  # it is the first to be tried
            newcomer.quarantined_until = time.monotonic()
        for name, host in list(self._troubled.items()):
            if name not in slots:
                self._attribute(host, host.unattributed, "unknown")
            elif self._seems_broken():
                self._attribute(host, host.unattributed, "model")
            if not (host.streak or host.unattributed or host.quarantined_until):
                del self._troubled[name]
        self._notice_outage()

    def sent(self, name: str, *, is_check: bool) -> None:
        host = self._host(name)
        host.running.append(self.wave)
        host.is_being_checked |= is_check

    def ended(self, name: str, sent: int, *, is_check: bool) -> None:
        host = self._host(name)
        host.running.remove(sent)
        host.is_being_checked &= not is_check

    def worked(self, name: str, sent: int, check: HealthCheck | None, failed_on: Iterable[str] = ()) -> None:
        """`failed_on` names the hosts where the same point has failed."""
        host = self._host(name)
        if check and host.quarantined_until:
            self._release(host)
        elif check and host.has_long_streak:
            host.leniency *= 2
        host.note_success(sent)
        if self._outage and self._outage.is_suspended and check != "canary":
            self._outage = None
        proven = [incident for incident in host.unattributed if incident.heard < sent]
        self._symptoms.update(incident.symptom for incident in proven)
        self._attribute(host, proven, "model")
        for other in set(failed_on) - {name}:
            self._strike(other)
        for troubled in self._troubled.values():
            self._name_if_sick(troubled, [host])

    def failed(self, name: str, sent: int, failure: Failure, check: HealthCheck | None) -> Incident:
        """The cause is set at once where the run itself shows that the model is not to blame."""
        host, incident = self._host(name), Incident(name, failure, sent, self.wave)
        if sent <= host.released_in:  # it began while the host was down
            return replace(incident, cause="machine")
        self._troubled[name] = host
        host.note_failure(incident, check, time.monotonic())
        is_machines = failure.kind in ("transient", "not-started")
        if check or (is_machines and not host.quarantined_until and host.has_long_streak and not host.may_hold_licence):
            self._quarantine(host)
        if is_machines or host.quarantined_until:
            incident.cause = "machine"
        else:
            host.unattributed.append(incident)
        return incident

    # What to do

    def admits(self, name: str) -> bool:
        """Whether a free slot there may be given a run of the study."""
        host = self._hosts.get(name)
        return host is None or not (
            host.is_resting(time.monotonic()) or host.quarantined_until or self._is_suspected(host)
        )

    def has_other_host(self, tried: Iterable[str]) -> bool:
        aside = {name for name, host in self._troubled.items() if host.quarantined_until or self._is_suspected(host)}
        return len(self._slots) > len(self._slots.keys() & (aside | set(tried)))

    @property
    def is_wary(self) -> bool:
        return bool(self._troubled)

    @property
    def sick_hosts(self) -> list[str]:
        """Those that new workers should keep away from."""
        aside = ((name, host) for name, host in self._troubled.items() if host.is_sick and host.quarantined_until)
        return [name for name, host in aside if (host.quarantined_until or 0) > time.monotonic() and not self._is_out()]

    @property
    def hosts_in_outage(self) -> list[str]:
        return list(self._slots) if self._is_out() else []

    def checks_due(self) -> Iterator[tuple[str, HealthCheck]]:
        present = {name: host for name, host in self._troubled.items() if name in self._slots}
        if self._outage and self._is_out():
            if (
                time.monotonic() >= self._outage.next_try
                and present
                and not any(h.is_being_checked for h in present.values())
            ):
                # A wanted point saves a round if it succeeds, but only a canary shows that the point is not to blame.
                name, host = min(present.items(), key=lambda each: each[1].tries)
                yield name, self._canary_or_work(host.failed_check != "canary" and not host.lacks_licence)
            return
        for name, host in present.items():
            if host.is_being_checked:
                continue
            if host.quarantined_until and time.monotonic() >= host.quarantined_until:
                yield name, self._canary_or_work(True)
            elif not host.quarantined_until and self.has_canary and self._is_suspected(host):
                yield name, "canary"

    def needs_canary(self, incident: Incident, *, is_idle: bool) -> bool:
        """For a failure that a case waits on. True if no run under way will show its cause, so that a canary must.

        Where the study has nothing else to run, a canary costs a round. Weaker evidence is then accepted: a success
        among the runs that were sent with this one, or a symptom that has been shown to be the model's.
        """
        host = self._host(incident.host)
        if host.is_being_checked or self._is_suspected(host):
            return False
        is_evidence_coming = any(wave >= incident.sent for wave in host.running)
        if (is_idle or not is_evidence_coming) and (host.worked >= incident.sent or incident.symptom in self._symptoms):
            self.blame_model(incident)
            return False
        return not is_evidence_coming

    def blame_model(self, incident: Incident) -> None:
        self._attribute(self._host(incident.host), [incident], "model")

    def forget(self, incident: Incident) -> None:
        if incident.cause is None:
            self._host(incident.host).unattributed.remove(incident)

    def reason_to_stop(self) -> str | None:
        if not (self._outage and self._is_out()) or self._expects_workers:
            return None
        failure, seconds = self._outage.failure, time.monotonic() - self._outage.since
        if failure.kind == "not-started" and self._outage.tries >= FALSE_STARTS:
            return f"No run can be made: {failure.message}\nCheck the workers' software, memory and disk space."
        if seconds < self._patience():
            return None
        return (
            f"An outage has lasted {seconds:.0f} s, and no run succeeds. The last failure: {describe(failure)}\n"
            "No case was charged for it. Once it is over, the same command goes on. cluster.max_outage sets the wait."
        )

    def troubles(self) -> Troubles:
        now = time.monotonic()
        if self._outage and self._is_out():
            seconds, wait = now - self._outage.since, max(0.0, self._outage.next_try - now)
            outage = Outage(reason=describe(self._outage.failure), seconds=seconds, next_try=wait)
            return Troubles(outage=outage, hosts_set_aside=[])
        aside = [
            HostAside(host=name, reason=describe(host.failure), next_try=max(0.0, host.quarantined_until - now))
            for name, host in self._troubled.items()
            if host.quarantined_until and host.failure
        ]
        return Troubles(outage=None, hosts_set_aside=aside)

    # The rules

    def _host(self, name: str) -> Host:
        host = self._hosts.get(name) or self._hosts.setdefault(name, Host(name))
        host.slots = self._slots.get(name, host.slots)
        return host

    def _is_suspected(self, host: Host) -> bool:
        return host.has_long_streak and not host.lacks_licence and not self._seems_broken()

    def _seems_broken(self) -> bool:
        """A model that has never worked, and has failed on every host. Nothing could show that it is not to blame."""
        if self.has_canary or self._expects_workers or len(self._troubled) < len(self._slots):
            return False
        return all(name in self._troubled for name in self._slots)

    def _is_out(self) -> bool:
        return self._outage is not None and not self._outage.is_suspended

    def _canary_or_work(self, wants_canary: bool) -> HealthCheck:
        return "canary" if wants_canary and self.has_canary else "work"

    def _attribute(self, host: Host, unattributed: Iterable[Incident], cause: Cause) -> None:
        for incident in list(unattributed):
            host.unattributed.remove(incident)
            incident.cause = cause
            self.attributed.append(incident)

    def _quarantine(self, host: Host) -> None:
        self._attribute(host, host.unattributed, "machine")
        host.quarantine(time.monotonic())
        if self._outage and self._is_out():
            self._wait_longer(self._outage, host)
        self._name_if_sick(host, self._hosts.values())
        self._notice_outage()

    def _name_if_sick(self, host: Host, others: Iterable[Host]) -> None:
        """Sick, if a run sent since its failures began has worked elsewhere. Earlier runs may outlive an outage."""
        if host.quarantined_until and not host.is_sick and not self._is_out():
            since = host.failing_since + 1 if host.worked >= 0 else 0
            if any(other is not host and other.worked >= since and not other.quarantined_until for other in others):
                self._name(host)

    def _name(self, host: Host) -> None:
        assert host.failure is not None
        host.is_sick = True
        log.warning(
            "Runs fail on %s and succeed elsewhere, so it is set aside, and will be tried again later. No case is "
            "charged for them. The last failure there: %s",
            *(host.name, describe(host.failure)),
        )

    def _strike(self, name: str) -> None:
        host = self._host(name)
        host.strikes += 1
        if host.strikes < LEAST_STRIKES or host.quarantined_until:
            return
        others = [other for other in self._hosts.values() if other is not host]
        usual = (1 + sum(other.strikes for other in others)) / (1 + sum(other.runs for other in others))
        if host.strikes > STRIKE_RATIO * usual * host.runs and self.has_other_host([name]):
            self._troubled[name] = host
            self._name(host)
            self._quarantine(host)

    def _notice_outage(self) -> None:
        if self._is_out() or not self._slots or len(self._troubled) < len(self._slots):
            return
        hosts = [self._troubled.get(name) for name in self._slots]
        if not all(host and host.quarantined_until for host in hosts):
            return
        latest = max(filter(None, hosts), key=lambda host: host.failing_since)
        assert latest.failure is not None
        if self._outage is None:
            self._outage = _Outage(time.monotonic(), latest.failure)
            log.warning(
                "An outage: runs fail everywhere, and the model is not to blame. No case is charged for them. "
                "Backing off, and trying again. The last failure: %s",
                describe(latest.failure),
            )
        self._outage.is_suspended = False
        self._wait_longer(self._outage, latest)

    def _wait_longer(self, outage: _Outage, host: Host) -> None:
        outage.failure, outage.tries = host.failure or outage.failure, outage.tries + 1
        outage.next_try = time.monotonic() + min(pause_after(outage.tries), self._patience() / TRIES_IN_A_WAIT)

    def _release(self, host: Host) -> None:
        if host.is_sick:
            log.info("%s works again, and is back in use.", host.name)
        returning = [host]
        if self._outage and self._is_out():
            log.info("The outage is over, after %.0f s. Going on.", time.monotonic() - self._outage.since)
            self._outage.is_suspended = True
            returning += [other for other in self._troubled.values() if not other.is_sick]
        for each in returning:
            each.release(self.wave)
