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
from dante.mailbox.layouts import CARON
from dante.plant.running import NotYet, peer_pid, peer_uid
from dante.supervisor.blueprint import Blueprint
from dante.supervisor.crew import HELD_DOWN
from dante.supervisor.doorkeeper import Doorkeeper
from dante.supervisor.linked import OutpostCrew, make_crew
from dante.supervisor.site import Site

_log = logging.getLogger(__name__)
_LOOK_EVERY = 0.5
_REQUEST_PATIENCE = 5


class Supervisor:
    """It has no threads: its children are tied to the thread that starts them."""

    def __init__(self, folder: Path, blueprint: Blueprint) -> None:
        self._folder = folder
        self._running = True
        self._owes_new_map = False
        self._doorkeeper = Doorkeeper(folder)
        self._site = Site(folder, blueprint.settings["name"], blueprint.settings["map"]["directory"])
        try:
            self._crew = make_crew(folder, self._site.map_path, blueprint)
            self._doorkeeper.guard(self._crew.central)
        except BaseException:
            self._site.release()
            raise

    def run(self, started: Callable[[], None] = lambda: None) -> None:
        """Until Ctrl-C, SIGTERM or a hang-up."""
        logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
        woken, wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup is respected
                signal.signal(number, self._stop)
        name, announced = self._site.running.name, False
        try:
            self._site.open_for_consoles()
            started()
            while self._running:
                self._doorkeeper.follow_file()
                pause = min(self._crew.tend(), _LOOK_EVERY if announced else 0.05)
                if not announced and not self._crew.not_ready():
                    announced = True
                    _log.info("%s is up: %d elements.", name, len(self._crew.blueprint.elements))
                ready, _, _ = select.select([woken, self._site.listener.fileno()], [], [], max(pause, 0))
                if woken in ready:
                    os.read(woken, 4096)
                if self._site.listener.fileno() in ready:
                    self._answer(self._site.listener.accept()[0])
                if self._owes_new_map:
                    self._owes_new_map = False
                    try:
                        self._renew_map()
                    except (PlantError, OSError) as error:
                        _log.error("The reset of CPU 200 has failed: %s", error)
        finally:
            self._crew.dismiss()
            self._site.release()
            _log.info("%s is down.", name)

    def _stop(self, *_: object) -> None:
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
            except NotYet as answer:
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
                changes = self._crew.apply(Blueprint(*request["blueprint"]))
                _log.info("Reloaded: %s.", ", ".join(f"{what} {cpus}" for what, cpus in changes.items()))
                return changes
            case "reset":
                cpu, who = request["cpu"], self._doorkeeper.require_expert(request["user"], request["code"])
                _log.info("%s resets CPU %s.", who, cpu)
                return self._reset_caron(request.get("relayed", False)) if cpu == CARON else self._crew.reset(cpu)
            case "restart":
                cpu, who = request["cpu"], self._doorkeeper.require_expert(request["user"], request["code"])
                _log.info("%s restarts CPU %s.", who, cpu)
                return self._crew.restart(cpu)
            case "login":
                return self._doorkeeper.login(
                    request["console"], request["incarnation"], request["user"], request["code"]
                )
            case "logout":
                return self._doorkeeper.logout(request["console"], request["incarnation"])
            case "obey" if isinstance(self._crew, OutpostCrew):
                return self._crew.obey(request["order"], request["cpu"])
            case "vouch":
                gateway, place = self._crew.gateways.title_of(pid), (request["console"], request["incarnation"])
                return self._doorkeeper.vouch(gateway, *place, request["name"], request["rights_of"])
            case "gateway_report":
                return self._crew.gateways.hear(pid, request["serves"], request["detail"], request["ending"])
            case "logger_plan":
                return self._crew.blueprint.logger
            case "follow_users":
                return self._doorkeeper.follow_file()
        raise KeyError(request["do"])

    def _reset_caron(self, is_relayed: bool) -> bool:
        """Nothing in a map with a damaged centre can be trusted, so the plant gets a new one."""
        if self._crew.not_ready().get("CARON") != HELD_DOWN:
            return False
        if is_relayed:  # the link goes with the map, so it must carry the answer first
            self._owes_new_map = True
        else:
            self._renew_map()
        return True

    def _renew_map(self) -> None:
        self._crew.dismiss()
        self._crew = make_crew(self._folder, self._site.map_path, self._crew.blueprint)
        self._doorkeeper.guard(self._crew.central)
