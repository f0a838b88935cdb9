"""`python -m chaos campaign` and `python -m chaos soak`. A failed run leaves its folder to be looked at."""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

from chaos import campaign, soak
from chaos.disks import enter_own_namespace
from chaos.faults import ACTIONS
from chaos.sabotage import SABOTAGE
from chaos.topology import ManyHosts, OneHost

TOPOLOGIES = {"one": OneHost, "many": ManyHosts}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m chaos", description=__doc__)
    parser.add_argument("trial", choices=["campaign", "soak"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--hosts", choices=TOPOLOGIES, default="one")
    parser.add_argument("--faults", type=int, default=1000, help="of the campaign")
    parser.add_argument("--actions", nargs="+", choices=ACTIONS, default=ACTIONS, help="the kinds of fault to draw")
    parser.add_argument(
        "--recovery-timeout", "--patience", type=float, default=campaign.RECOVERY_TIMEOUT, help="in seconds"
    )
    parser.add_argument("--minutes", type=float, default=20, help="of the soak")
    parser.add_argument("--sabotage", choices=SABOTAGE, help="break a promise on purpose")
    given = parser.parse_args()
    if given.faults < 1 or not given.minutes > 0:
        parser.error("--faults and --minutes should be above zero")
    if own_disks := given.trial == "campaign" and "fill" in given.actions:
        enter_own_namespace()
    folder, began = Path(tempfile.mkdtemp(prefix="dante-chaos-")).resolve(), time.monotonic()
    print(f"The {given.trial} with seed {given.seed} runs in {folder}.", flush=True)
    with_ioc = given.trial == "campaign" and not {"kill", "freeze", "restart"}.isdisjoint(given.actions)
    topology = TOPOLOGIES[given.hosts](folder, SABOTAGE.get(given.sabotage, ""), own_disks, with_ioc)
    if given.trial == "soak":
        passed, report = soak.run(folder, topology, 60 * given.minutes, given.seed)
    else:
        result = campaign.run(folder, topology, given.faults, given.seed, given.recovery_timeout, given.actions)
        passed, report = not result.findings, campaign.report(result)
    result_line = "Passed" if passed else f"FAILED; the evidence is in {folder}"
    print(f"{report}\n{result_line} ({time.monotonic() - began:.0f} s).")
    if passed:
        shutil.rmtree(folder)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
