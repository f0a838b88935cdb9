"""The limit on open files, which the plant's processes inherit from the supervisor."""

import resource
from collections.abc import Mapping
from typing import Any

from dante.devil.plan import DevilPlan
from dante.errors import PlantError
from dante.plant.addresses import ADDRESS_FORMS, SIMULATED, connection_of, scheme_of

_WANTED_LIMIT = 65_536
# What a DEVIL has open besides its connections.
_OTHER_FILES = 16


def raise_open_file_limit(plans: Mapping[str, list[Any]]) -> None:
    """Raise the soft limit as far as is useful. Raises PlantError if a DEVIL has more connections than fit even so."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    limit = max(soft, min(hard, _WANTED_LIMIT))
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
    for cpu, plan in plans.items():
        addresses = {element["address"] for element in DevilPlan(*plan).elements} - {SIMULATED}
        if len(addresses) + _OTHER_FILES <= limit:  # each address has at most one connection
            continue
        connections = len({connection_of(address) for address in addresses if scheme_of(address) in ADDRESS_FORMS})
        if connections + _OTHER_FILES > limit:
            raise PlantError(
                f"DEVIL {cpu} has {connections} connections, and a process may have only {limit} open files. "
                f"Raise the hard limit to {connections + _OTHER_FILES} or more (`ulimit -Hn`, or LimitNOFILE in a "
                "systemd unit), or share the elements out among more DEVILs."
            )
