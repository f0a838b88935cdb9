"""The plants that trials run on. A topology says which processes and which memory there are to harm."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from chaos import hardware
from chaos.processes import Service, python
from dante.errors import PlantError
from dante.mailbox.layouts import CARON, LOGGER
from dante.mailbox.mapfile import MapFile
from dante.plant.running import open_map

TIMEOUT = 1.0
DEVILS = (300, 301, 302)
_KINDS = {"TLY": 3, "SLW": 2, "MAG": 2}
ELEMENTS = {
    f"{kind}D{cpu % 10}{number:03}": cpu for cpu in DEVILS for kind, count in _KINDS.items() for number in range(count)
}


class Target(NamedTuple):
    role: str
    name: str
    pid: int


class OneHost:
    """CARON, the Logger and three DEVILs under one supervisor."""

    roles: tuple[str, ...] = ("CARON", "DEVIL", "Logger", "supervisor")

    def __init__(self, folder: Path, sabotage: str = "") -> None:
        self.output = folder / "output.log"
        self.centre = folder / "plant"
        self.hosts = [self.centre]  # every folder that has a supervisor and a map
        self.desks = [self.centre]  # those that consoles attach to
        self.services: dict[str, Service] = {}
        (self.centre / "classes").mkdir(parents=True)
        (self.centre / "plant.toml").write_text(f'name = "chaos"\n[alive]\ntimeout = {TIMEOUT}\n')
        rows = (f"{name},{cpu},{'sim,100' if name.startswith('MAG') else ','}\n" for name, cpu in ELEMENTS.items())
        (self.centre / "elements.csv").write_text("name,devil,address,slew\n" + "".join(rows))
        with Path(shutil.copy(hardware.__file__, self.centre / "classes")).open("a") as file:
            file.write(sabotage)

    def start(self) -> None:
        for host in self.hosts:
            self.services[host.name] = Service(python("dante", "up", "--plant", host), self.output)

    def tend(self) -> None:
        for service in self.services.values():
            service.tend()

    def stop(self) -> None:
        for service in reversed(self.services.values()):
            service.stop()

    def host_of(self, cpu: int) -> Path:
        return self.centre

    def maps(self) -> Iterator[tuple[Path, MapFile]]:
        for host in self.hosts:
            with contextlib.suppress(PlantError):
                yield host, open_map(host)

    def targets(self) -> list[Target]:
        found = [
            Target("supervisor", f"supervisor of {host.name}", self.services[host.name].pid) for host in self.hosts
        ]
        roles = {CARON: "CARON", LOGGER: "Logger"} | dict.fromkeys(DEVILS, "DEVIL")
        for host, file in self.maps():
            for cpu, role in roles.items():
                if self.host_of(cpu) == host and (pid := file.central.status(cpu).pid.load()):
                    found.append(Target(role, f"{role} {cpu}", pid))
        return found
