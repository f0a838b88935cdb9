"""The fault campaign: storms of faults that overlap, each followed by a calm in which all must recover."""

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
    patience: float = RECOVERY_TIMEOUT,
    actions: Collection[str] = PROCESS_ACTIONS,
) -> Result:
    chance, recoveries = random.Random(f"storms {seed}"), []
    with Trial(folder, topology, seed) as stage, EventLog(folder / "faults.jsonl", "campaign") as notebook:
        faults = FaultInjector(stage, seed, notebook, actions)
        try:
            well = stage.recover(RECOVERY_TIMEOUT) and _check_store(stage, faults, 0.0, RECOVERY_TIMEOUT)
            while well and (left := count - faults.counts.total()):
                _storm(stage, faults, min(chance.randint(*_FAULTS_PER_STORM), left), chance)
                began = time.monotonic()
                well = stage.recover(patience, checker.HALTED if faults.active else None)
                recoveries.append(time.monotonic() - began)
                calm_since = time.monotonic() if faults.active else began
                faults.lift_expired(math.inf)
                well = well and _check_store(stage, faults, calm_since, patience)
                notebook.note("calm", faults.counts.total(), well)
            if well:  # damage that showed only after the last look
                stage.recover(patience)
        except KeyboardInterrupt:
            print("Interrupted: the faults so far are judged.")
        finally:
            faults.lift_expired(math.inf)
    evidence = stage.gather(faults.store_failed, faults.logger_killed)
    return Result(faults.counts, recoveries, stage.resets, evidence, checker.check(evidence))


def _check_store(stage: Trial, faults: FaultInjector, calm_since: float, patience: float) -> bool:
    """False if the store does not catch up."""
    if not stage.wait_for_store(calm_since, patience):
        return False
    stage.close_period(faults.store_failed, faults.logger_killed)
    faults.store_failed = faults.logger_killed = False
    return True


def _storm(stage: Trial, faults: FaultInjector, left: int, chance: random.Random) -> None:
    gaps = [chance.expovariate(1 / _MEAN_GAP) for _ in range(left)]
    due = time.monotonic()
    while gaps or any(fault.until < math.inf for fault in faults.active):
        now = time.monotonic()
        faults.lift_expired(now)
        stage.poll()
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
    lines = [
        f"{len(evidence.sent)} commands: {_listed(outcomes)}",
        f"{sum(act.event == 'enter' for act in evidence.device_events)} reached a device; {len(evidence.logged)} rows checked",
        f"warnings logGap: {sum(len(period.gaps) for period in evidence.periods)}",
        f"reads: {_listed(evidence.reads)}",
        f"begun before outcomeUnknown and first written after it: {len(checker.first_written_after_outcome_unknown(evidence))}",
    ]
    for rule in checker.RULES:
        details = [finding.detail for finding in findings if finding.rule == rule]
        lines += [f"{len(details):6}  {rule}", *(f"          {detail}" for detail in details[:_FINDINGS_SHOWN])]
    return "\n".join(lines)


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.most_common()) or "none"
