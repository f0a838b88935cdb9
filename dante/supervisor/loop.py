"""The supervisor's main loop: it tends the plant's processes and answers the command line."""

import contextlib
import json
import logging
import os
import select
import signal
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dante.errors import AccessError, PlantError
from dante.mailbox.layouts import CARON, CONSOLE_SLOTS, DEVILS, LOGGER
from dante.plant.accounts import person_name
from dante.plant.gateway_states import GATEWAYS
from dante.plant.process_log import LogRotation, start_logging
from dante.plant.running import DelayedAnswer, peer_pid, peer_uid
from dante.supervisor.action_log import ActionLog
from dante.supervisor.config.plant_config import PlantConfig
from dante.supervisor.crash_recovery import salvage_map
from dante.supervisor.instance_lock import InstanceLock
from dante.supervisor.logins import Authenticator
from dante.supervisor.processes.linked_hosts import RemoteHostProcesses, make_processes
from dante.supervisor.processes.plant_processes import HELD_DOWN, process_title

_log = logging.getLogger(__name__)
_LOOK_EVERY = 0.5
_REQUEST_PATIENCE = 5


class Supervisor:
    """Starts and restarts a plant's processes. It has no threads, as children are tied to the one that starts them."""

    def __init__(self, folder: Path, blueprint: PlantConfig) -> None:
        self._folder = folder
        self._running = True
        self._stopped_by = ("", "The supervisor has failed, and stops the plant.")  # the user and text of the action
        self._owes_new_map_to: str | None = None
        start_logging("", logging.INFO)
        self._actions = ActionLog(folder, is_centre=not blueprint.host)
        self._doorkeeper = Authenticator(folder, self._actions.record)
        self._site = InstanceLock(folder, blueprint.settings["name"], blueprint.settings["map"]["directory"])
        try:
            self._crew = make_processes(folder, self._site.map_path, blueprint)
            self._take_charge_of_map()
        except BaseException:
            self._site.release()
            raise

    def _take_charge_of_map(self) -> None:
        self._actions.attach(self._crew.central)
        self._doorkeeper.attach(self._crew.central)

    def run(self, started: Callable[[], None] = lambda: None) -> None:
        """Until Ctrl-C, SIGTERM or a hang-up."""
        woken, wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup is respected
                signal.signal(number, self._stop)
        name, announced, rotation = self._site.running.name, False, LogRotation(self._folder)
        events = select.poll()
        for descriptor in (woken, self._site.listener.fileno()):
            events.register(descriptor, select.POLLIN)
        try:
            self._site.open_for_consoles()
            self._actions.record(person_name(), "up", f"Started {self._subject()}.")
            started()
            while self._running:
                self._doorkeeper.reload_users()
                self._actions.forward()
                rotation.rotate_if_large()
                pause = min(self._crew.poll(), _LOOK_EVERY if announced else 0.05)
                if not announced and not self._crew.not_ready():
                    announced = True
                    _log.info("%s is up: %d elements.", name, len(self._crew.config.elements))
                ready = dict(events.poll(1000 * max(pause, 0)))
                if woken in ready:
                    os.read(woken, 4096)
                if self._site.listener.fileno() in ready:
                    self._answer(self._site.listener.accept()[0])
                if self._owes_new_map_to is not None:
                    user, self._owes_new_map_to = self._owes_new_map_to, None
                    try:
                        self._renew_map(user)
                    except (PlantError, OSError) as error:
                        _log.error("The reset of CPU 200 has failed: %s", error)
        finally:
            self._actions.record(self._stopped_by[0], "down", self._stopped_by[1])
            self._actions.forward(is_last_chance=True)
            self._crew.stop_all()
            self._site.release()
            _log.info("%s is down.", name)

    def _subject(self) -> str:
        return f"the host {host}" if (host := self._crew.config.host) else "the plant"

    def _stop(self, number: int, *_: object) -> None:
        if self._running and number == signal.SIGINT:
            self._stopped_by = (person_name(), f"Stopped {self._subject()} with Ctrl-C.")
        elif self._running:  # a signal does not say who sent it
            self._stopped_by = ("", f"{signal.Signals(number).name} stopped {self._subject()}.")
        self._running = False

    def _answer(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            connection.settimeout(_REQUEST_PATIENCE)
            if peer_uid(connection) not in (0, os.getuid()):
                return
            with connection.makefile("rb") as file:
                line = file.readline()
            try:
                reply = {"result": self._serve(json.loads(line), peer_pid(connection))}
            except DelayedAnswer as answer:
                reply = {"wait": answer.seconds, "denied": answer.refusal}
            except AccessError as error:
                reply = {"denied": str(error)}
            except (PlantError, OSError) as error:
                reply = {"error": str(error)}
            except (ValueError, KeyError, TypeError) as error:
                reply = {"error": f"The supervisor could not read the request: {type(error).__name__}."}
            connection.sendall(json.dumps(reply).encode() + b"\n")

    def _serve(self, request: dict[str, Any], pid: int) -> Any:
        match request["do"]:
            case "describe":
                return self._site.running
            case "not_ready":
                return self._crew.not_ready()
            case "reload":
                return self._reload(PlantConfig(*request["blueprint"]), _person(request))
            case "reset":
                return self._reset(request["cpu"], self._expert(request), request.get("relayed", False))
            case "restart":
                return self._restart(request["cpu"], self._expert(request))
            case "login":
                return self._doorkeeper.login(
                    request["console"], request["incarnation"], request["user"], request["code"]
                )
            case "logout":
                return self._doorkeeper.logout(request["console"], request["incarnation"])
            case "obey" if isinstance(self._crew, RemoteHostProcesses):
                return self._crew.obey(request["order"], request["cpu"])
            case "vouch":
                gateway, place = self._crew.gateways.title_of(pid), (request["console"], request["incarnation"])
                return self._doorkeeper.vouch(gateway, *place, request["name"], request["rights_of"])
            case "gateway_report":
                return self._crew.gateways.hear(pid, request["serves"], request["detail"], request["ending"])
            case "logger_plan":
                return self._crew.config.logger_plan
            case "follow_users":
                self._doorkeeper.reload_users()
                return self._doorkeeper.file_error
            case "record":
                return self._actions.receive(request, _person(request, request["user"]))
            case "down":
                self._running, self._stopped_by = False, (_person(request), f"Stopped {self._subject()}.")
                return None
        raise KeyError(request["do"])

    def _expert(self, request: dict[str, Any]) -> str:
        """The name of the expert who asks. Raises AccessError for anybody else."""
        try:
            return self._doorkeeper.require_expert(request["user"], request["code"]) or _person(request)
        except AccessError as error:
            text = f"The {request['do']} of {_title(request['cpu'])} was refused. {error}"
            self._actions.record(_person(request), f"{request['do']}Refused", text)
            raise

    def _reload(self, blueprint: PlantConfig, user: str) -> dict[str, list[int]]:
        changes = self._crew.apply(blueprint)
        told = (f" {what.capitalize()}: {', '.join(map(_title, cpus))}." for what, cpus in changes.items() if cpus)
        self._actions.record(user, "reload", f"Reloaded the files of {self._subject()}.{''.join(told)}")
        return changes

    def _restart(self, cpu: int, user: str) -> None:
        self._actions.record(user, "restart", f"Ordered a restart of {_title(cpu)}.")  # before what comes of it
        try:
            self._crew.restart(cpu)
        except PlantError as error:
            self._actions.record(user, "restartRefused", str(error))
            raise

    def _reset(self, cpu: int, user: str, is_relayed: bool) -> bool:
        if cpu == CARON:
            return self._reset_caron(user, is_relayed)
        if was_reset := self._crew.reset(cpu):
            self._actions.record(user, "reset", f"Reset {_title(cpu)}.")
        return was_reset

    def _reset_caron(self, user: str, is_relayed: bool) -> bool:
        """Nothing in a map with a damaged centre can be trusted, so the plant gets a new one."""
        if self._crew.not_ready().get("CARON") != HELD_DOWN:
            return False
        if is_relayed:  # the link goes with the map, so it must carry the answer first
            self._owes_new_map_to = user
        else:
            self._renew_map(user)
        return True

    def _renew_map(self, user: str) -> None:
        self._crew.stop_all()
        salvage_map(self._folder, self._site.map_path, was_killed=False)
        self._crew = make_processes(self._folder, self._site.map_path, self._crew.config)
        self._take_charge_of_map()
        self._actions.record(user, "reset", "Reset CARON, which made a new map and restarted every CPU.")


def _person(request: dict[str, Any], named: str = "") -> str:
    """Who asks, by their own word. Another host's word is marked with its name."""
    name, host = named or request.get("account", ""), request.get("host")
    return f"{name}@{host}" if name and host else str(name)


def _title(cpu: int) -> str:
    if cpu in DEVILS or cpu in GATEWAYS or cpu == LOGGER:
        return process_title(cpu).replace("The ", "the ")
    return "CARON" if cpu == CARON else f"console {cpu}" if cpu in CONSOLE_SLOTS else f"CPU {cpu}"
