"""The fault campaign: bursts ("storms") of faults that overlap. After each, the plant must recover."""

import math
import random
import statistics
import time
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from chaos import checker
from chaos.evidence import EventLog, Evidence, Finding
from chaos.faults import ACTIONS, PROCESS_ACTIONS, FaultInjector
from chaos.topology import ALIVE_TIMEOUT, OneHost
from chaos.trial import Trial

RECOVERY_TIMEOUT = 90.0
_FAULTS_PER_STORM = (4, 16)
_MEAN_GAP = 0.2 * ALIVE_TIMEOUT
_STUCK_AFTER = 4 * ALIVE_TIMEOUT
_FINDINGS_SHOWN = 3


class Result(NamedTuple):
    """What a campaign did and found. `faults` is counted by action and role, and `recoveries` are in seconds."""

    faults: Counter[tuple[str, str]]
    recoveries: list[float]
    resets: Counter[str]
    evidence: Evidence
    findings: list[Finding]


def run(
    folder: Path,
    topology: OneHost,
    count: int,
    seed: int,
    recovery_timeout: float = RECOVERY_TIMEOUT,
    actions: Collection[str] = PROCESS_ACTIONS,
) -> Result:
    rng, recoveries = random.Random(f"storms {seed}"), []
    with Trial(folder, topology, seed) as trial, EventLog(folder / "faults.jsonl", "campaign") as event_log:
        faults = FaultInjector(trial, seed, event_log, actions)
        try:
            recovered = trial.recover(RECOVERY_TIMEOUT) and _check_store(trial, faults, 0.0, RECOVERY_TIMEOUT)
            while recovered and (left := count - faults.counts.total()):
                _storm(trial, faults, min(rng.randint(*_FAULTS_PER_STORM), left), rng)
                began = time.monotonic()
                recovered = trial.recover(recovery_timeout, checker.HALTED if faults.active else None)
                recoveries.append(time.monotonic() - began)
                calm_since = time.monotonic() if faults.active else began
                faults.lift_expired(math.inf)
                recovered = recovered and _check_store(trial, faults, calm_since, recovery_timeout)
                event_log.note("calm", faults.counts.total(), recovered)
            if recovered:  # damage that showed only after the last look
                trial.recover(recovery_timeout)
        except KeyboardInterrupt:
            print("Interrupted: the faults so far are judged.")
        finally:
            faults.lift_expired(math.inf)
    evidence = trial.gather(faults.store_failed, faults.logger_killed)
    return Result(faults.counts, recoveries, trial.resets, evidence, checker.check(evidence))


def _check_store(trial: Trial, faults: FaultInjector, calm_since: float, recovery_timeout: float) -> bool:
    """False if the store does not catch up."""
    if not trial.wait_for_store(calm_since, recovery_timeout):
        return False
    trial.close_period(faults.store_failed, faults.logger_killed)
    faults.store_failed = faults.logger_killed = False
    return True


def _storm(trial: Trial, faults: FaultInjector, left: int, rng: random.Random) -> None:
    gaps = [rng.expovariate(1 / _MEAN_GAP) for _ in range(left)]
    due = time.monotonic()
    while gaps or any(fault.until < math.inf for fault in faults.active):
        now = time.monotonic()
        faults.lift_expired(now)
        trial.poll()
        if gaps and now >= due and faults.inject():
            due = now + gaps.pop()
        elif gaps and now > due + _STUCK_AFTER:  # all that can be drawn is in force, and would outlast the storm
            gaps.clear()
        time.sleep(0.01)


def report(result: Result) -> str:
    lines = [f"{result.faults.total()} faults in {len(result.recoveries)} storms"]
    for action in ACTIONS:
        lines.append(
            f"  {action}: {_listed(Counter({role: n for (how, role), n in result.faults.items() if how == action}))}"
        )
    if result.recoveries:
        median, worst = statistics.median(result.recoveries), max(result.recoveries)
        lines.append(f"recovery after a storm: median {median:.1f} s, at most {worst:.1f} s")
    lines.append(f"resets after a BusError: {_listed(+result.resets)}")
    return "\n".join([*lines, verdict(result.evidence, result.findings)])


def verdict(evidence: Evidence, findings: list[Finding]) -> str:
    outcomes = Counter(sent.ends[0].code if sent.ends else "(its console had gone)" for sent in evidence.sent.values())
    entered = sum(act.event == "enter" for act in evidence.device_events)
    written_late = checker.first_written_after_outcome_unknown(evidence)
    lines = [
        f"{len(evidence.sent)} commands: {_listed(outcomes)}",
        f"{entered} reached a device; {len(evidence.logged)} rows checked",
        f"warnings logGap: {sum(len(period.gaps) for period in evidence.periods)}",
        f"reads: {_listed(evidence.reads)}",
        f"begun before outcomeUnknown and first written after it: {len(written_late)}",
        f"{len(evidence.ioc_writes)} writes reached the IOC; "
        f"on their way when their command failed: {len(checker.arrived_after_their_end(evidence))}",
    ]
    for rule in checker.RULES:
        details = [finding.detail for finding in findings if finding.rule == rule]
        lines += [f"{len(details):6}  {rule}", *(f"          {detail}" for detail in details[:_FINDINGS_SHOWN])]
    return "\n".join(lines)


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.most_common()) or "none"
