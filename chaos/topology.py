"""The plants that trials run on. A topology says which processes and which memory there are to harm."""

import contextlib
import os
import random
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from chaos import hardware
from chaos.clocks import Clocks
from chaos.disks import Disk
from chaos.processes import RestartedProcess, python
from dante.errors import PlantError
from dante.mailbox.layouts import CARON, LOGGER
from dante.mailbox.mapfile import MapFile
from dante.plant.running import open_map

ALIVE_TIMEOUT = 1.0
_LOOPBACK = "127.0.0.1"
DEVILS = (300, 301, 302)
_KINDS = {"TLY": 3, "SLW": 2, "MAG": 2}
# Each DEVIL has names of another form: like QUATM001, short, and as long as they can be. All begin with their class.
_NAMES = dict(zip(DEVILS, ("{}D0{:03}", "{}{}", "{}:CRATE/2-" + "X" * 34 + "-{}"), strict=True))
ELEMENTS = {
    _NAMES[cpu].format(kind, number): cpu for cpu in DEVILS for kind, count in _KINDS.items() for number in range(count)
}
# The elements that are bound to the IOC, with their DEVIL and their protocol.
BOUND_ELEMENTS = {f"IOC-{scheme.upper()}-{cpu}": (cpu, scheme) for cpu in DEVILS[:2] for scheme in ("ca", "pva")}


class Target(NamedTuple):
    """A process that a fault can hit."""

    role: str
    name: str
    pid: int


class OneHost:
    """CARON, the Logger and three DEVILs under one supervisor.

    With `own_disks`, each `data/` can be filled. With `with_ioc`, some more elements are bound to an IOC on loopback.
    """

    roles: tuple[str, ...] = ("CARON", "DEVIL", "Logger", "supervisor")

    def __init__(self, folder: Path, sabotage: str = "", own_disks: bool = False, with_ioc: bool = False) -> None:
        self.output = folder / "output.log"
        self.centre = folder / "centre"
        self.hosts = [self.centre]  # every folder that has a supervisor and a map
        self.desks = [self.centre]  # those that consoles attach to
        self.processes: dict[str, RestartedProcess] = {}
        self.disks: dict[Path, Disk] = {}
        self.bound_elements = BOUND_ELEMENTS if with_ioc else {}
        self.ioc_notes = folder / "ioc.jsonl"
        self.roles += ("IOC",) if with_ioc else ()
        self._epics = _epics_environment() if with_ioc else {}
        self._added_code = ("\nwatch_channel_writes()\n" if with_ioc else "") + sabotage
        self._own_disks = own_disks
        # Of its own, so that no other plant on this machine clears away the map of one that has just been killed.
        self._maps = Path(tempfile.mkdtemp(prefix="dante-chaos-", dir="/dev/shm"))

    def _settings(self) -> str:
        return f'name = "chaos"\n[alive]\ntimeout = {ALIVE_TIMEOUT}\n[map]\ndirectory = "{self._maps}"\n'

    def _element_list(self) -> str:
        rows = ["name,devil,class,address,slew,period,value.channel,clock.channel,writable"]
        for name, cpu in ELEMENTS.items():
            rows.append(f"{name},{cpu},{name[:3]},{'sim,100' if name.startswith('MAG') else ','},,,,")
        for name, (cpu, scheme) in self.bound_elements.items():
            rows.append(f"{name},{cpu},CHN,{scheme}://{name},,{hardware.PERIOD},:SP,:CLOCK,on")
        return "\n".join([*rows, ""])

    def start(self) -> None:
        if self.bound_elements:
            ioc = python("chaos.ioc", self.ioc_notes, *self.bound_elements)
            self.processes["IOC"] = RestartedProcess(ioc, self.output.with_name("ioc.log"), os.environ | self._epics)
        self.clocks = Clocks.create(self.output.with_name("clocks"), len(self.hosts))
        for host in self.hosts:
            (host / "classes").mkdir(parents=True)
            if self._own_disks:
                self.disks[host] = Disk(host / "data")
            (host / "classes" / "hardware.py").write_text(Path(hardware.__file__).read_text() + self._added_code)
            (host / "elements.csv").write_text(self._element_list())
            (host / "plant.toml").write_text(self._settings())
            which = [] if host == self.centre else ["--host", host.name]
            self.processes[host.name] = self.run_on(host, python("dante", "up", "--plant", host, *which))

    def run_on(self, host: Path, command: list[str]) -> RestartedProcess:
        """Start a process that has this host's clock."""
        return RestartedProcess(command, self.output, self.clocks.environment(self.hosts.index(host) + 1) | self._epics)

    def restart_ended(self) -> None:
        for service in self.processes.values():
            service.restart_if_ended()

    def stop(self) -> None:
        for service in reversed(self.processes.values()):
            service.stop()
        for disk in self.disks.values():
            disk.unmount()
        shutil.rmtree(self._maps)

    def host_of(self, cpu: int) -> Path:
        return self.centre

    def maps(self) -> Iterator[tuple[Path, MapFile]]:
        for host in self.hosts:
            with contextlib.suppress(PlantError):
                yield host, open_map(host)

    def targets(self) -> list[Target]:
        found = [
            Target("supervisor", f"supervisor of {host.name}", self.processes[host.name].pid) for host in self.hosts
        ]
        if self.bound_elements:
            found.append(Target("IOC", "IOC", self.processes["IOC"].pid))
        roles = {CARON: "CARON", LOGGER: "Logger"} | dict.fromkeys(DEVILS, "DEVIL")
        for host, file in self.maps():
            for cpu, role in roles.items():
                if self.host_of(cpu) == host and (pid := file.central.status(cpu).pid.load()):
                    found.append(Target(role, f"{role} {cpu}", pid))
        return found


class ManyHosts(OneHost):
    """Two of the DEVILs are on a crate and half of the consoles on a desk, linked by a NATS server on loopback."""

    roles = (*OneHost.roles, "link", "NATS server")

    def __init__(self, folder: Path, sabotage: str = "", own_disks: bool = False, with_ioc: bool = False) -> None:
        super().__init__(folder, sabotage, own_disks, with_ioc)
        self._crate, desk = folder / "crate", folder / "desk"
        self.hosts += [self._crate, desk]
        self.desks += [desk]
        self._port = _free_port()

    def _settings(self) -> str:
        link = f'[link]\nurl = "nats://{_LOOPBACK}:{self._port}"\n'
        return f"{super()._settings()}{link}[hosts.crate]\ndevils = {list(DEVILS[1:])}\n[hosts.desk]\nconsoles = 30\n"

    def start(self) -> None:
        server = [str(Path(sys.executable).with_name("nats-server")), "-a", _LOOPBACK, "-p", str(self._port)]
        self.processes["server"] = RestartedProcess(server, self.output.with_name("server.log"))
        super().start()

    def host_of(self, cpu: int) -> Path:
        return self._crate if cpu in DEVILS[1:] else self.centre

    def targets(self) -> list[Target]:
        links = [Target("link", f"link of {host.name}", file.central.hosts.pid.load()) for host, file in self.maps()]
        return [*super().targets(), *links, Target("NATS server", "NATS server", self.processes["server"].pid)]


def _epics_environment() -> dict[str, str]:
    """The variables that keep the IOC and its clients on loopback, and on ports of their own."""
    variables = {"PVA_INTF_ADDR_LIST": _LOOPBACK}
    ports: set[int] = set()
    while len(ports) < 4:
        ports.add(_free_port())
    for name in ("CA_SERVER", "CA_REPEATER", "PVA_SERVER", "PVA_BROADCAST"):
        variables[f"{name}_PORT"] = str(ports.pop())
    variables["CAS_SERVER_PORT"], variables["CAS_BEACON_PORT"] = (
        variables["CA_SERVER_PORT"],
        variables["CA_REPEATER_PORT"],
    )
    variables |= {f"PVAS_{name}_PORT": variables[f"PVA_{name}_PORT"] for name in ("SERVER", "BROADCAST")}
    for protocol in ("CA", "PVA"):
        variables |= {f"{protocol}{name}_ADDR_LIST": _LOOPBACK for name in ("", "S_INTF", "S_BEACON")}
        variables |= {f"{protocol}{name}_ADDR_LIST": "NO" for name in ("_AUTO", "S_AUTO_BEACON")}
        variables[f"{protocol}_NAME_SERVERS"] = ""
    return {f"EPICS_{name}": value for name, value in variables.items()}


def _free_port() -> int:
    """Below those that the kernel hands out, so that it stays free while the server is dead."""
    while True:
        with contextlib.suppress(OSError), socket.socket() as probe:
            probe.bind((_LOOPBACK, port := random.SystemRandom().randrange(30_000, 32_000)))
            return port
