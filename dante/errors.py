"""Error codes, error locations and exceptions. `errors.csv` explains each code and location."""

import csv
import difflib
import re
from collections.abc import Iterable
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple

CODE = re.compile(r"[A-Za-z][A-Za-z0-9&_]{0,15}")


class Code(StrEnum):
    ACCESS_DENIED = "accessDenied"
    ALIVE_UPDATE_BERR = "ALIVEUpdateBerr"
    BAD_ELEMENT_NAME = "badElementName"
    BAD_MESSAGE = "badMessage"
    BAD_PARAMETER = "badParameter"
    BUS_ERROR = "busError"
    COMMAND_EXPIRED = "commandExpired"
    COMMAND_REFUSED = "commandRefused"
    COMMAND_STALLED = "commandStalled"
    CONNECTION_LOST = "connectionLost"
    CONSOLE_DEAD = "consoleDead"
    CONTROL_RESUMED = "controlResumed"
    CPU_NOT_ALIVE = "CPUnotAlive"
    CPU_START = "CPUstart"
    CPU_STOP = "CPUstop"
    DEVICE_ERROR = "deviceError"
    DRIVER_EXCEPTION = "driverException"
    ELEMENT_OFFLINE = "elementOffline"
    ELEMENT_RESERVED = "elementReserved"
    LINK_DOWN = "linkDown"
    LOCAL_MODE = "localMode"
    LOG_GAP = "logGap"
    LOOP_BLOCKED = "loopBlocked"
    MAP_REMOVED = "mapRemoved"
    MB_FULL = "MBFull"
    MESSAGES_LOST = "messagesLost"
    MESSAGE_TOO_LONG = "messageTooLong"
    NO_FREE_CONSOLE = "noFreeConsole"
    OUTCOME_UNKNOWN = "outcomeUnknown"
    OUT_OF_LIMITS = "outOfLimits"
    OVERRIDDEN = "overridden"
    PANEL_FAULT = "panelFault"
    QUEUE_FULL = "queueFull"
    SERVICE_NOT_FOUND = "serviceNotFound"
    STOPPED = "stopped"
    STORE_FAILED = "storeFailed"
    STORE_RESUMED = "storeResumed"
    SUPERSEDED = "superseded"


class Location(StrEnum):
    CARON_ALIVE = "CARONBorn&Dead"
    CARON_CHECK_MAP = "CARONcheckMap"
    CARON_READ_CONSOLE = "CARONreadConsMB"
    CARON_READ_DEVIL = "CARONreadDEVILMB"
    CARON_WRITE_CONSOLE = "CARONwriteConsMB"
    CARON_WRITE_DEVIL = "CARONwriteDEVIL"
    CONSOLE_RECEIVE = "consoleReceive"
    CONSOLE_SCREEN = "consoleScreen"
    CONSOLE_SEND = "consoleSend"
    DEVIL_CONTROL = "DEVILcontrol"
    DEVIL_DECODE = "DEVILdecodeCmd"
    DEVIL_EXECUTE = "DEVILexecCmd"
    DEVIL_QUEUE = "DEVILqueueCmd"
    DEVIL_WRITE = "DEVILwriteMB"
    LINK_CARRY = "linkCarry"
    GATEWAY = "gateway"
    LOGGER_COMMAND = "LoggerExecCmd"
    LOGGER_STORE = "LoggerStore"


class DanteError(Exception):
    """The base of every exception that DANTE raises on purpose."""


class PlantError(DanteError):
    """A plant cannot be found, read, started or reached."""


class UnknownNameError(DanteError, LookupError):
    """No element or field has this name."""


class StaleError(DanteError):
    """A value is not good: its source is dead, late or failing."""


class CommandError(DanteError):
    """A command ended with an error. `dante explain` describes `code` and `location`."""

    def __init__(self, code: str, location: str, detail: str) -> None:
        super().__init__(code, location, detail)
        self.code = str(code)
        self.location = str(location)
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"


class AccessError(DanteError):
    """A login failed, or the user lacks the right."""


class ClassError(DanteError):
    """What a class raises on purpose. `code` may name a row of the plant's own errors.csv."""

    code: str

    def __init__(self, *args: object, code: str | None = None) -> None:
        super().__init__(*args)
        if code is not None:
            if not CODE.fullmatch(code):
                raise ValueError(f"{code!r} is no error code; one has up to 16 letters and digits")
            self.code = code


class DeviceError(ClassError):
    """For a class to raise: the device did not answer, or did not do what it was told."""

    code: str = Code.DEVICE_ERROR


class RefusedError(ClassError):
    """For a service to raise before it has changed anything: the command does not fit the element's state."""

    code: str = Code.COMMAND_REFUSED


class Explanation(NamedTuple):
    """One row of `errors.csv`."""

    kind: str
    name: str
    description: str
    parameters: str
    action: str
    source: str


@cache
def explanations() -> dict[str, Explanation]:
    with Path(__file__).with_name("errors.csv").open(encoding="utf-8", newline="") as file:
        return {row["name"]: Explanation(**row) for row in csv.DictReader(file)}


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """A sentence to append to an error, if one of the known names is near."""
    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(wrong.lower(), by_lower_case, n=1, cutoff=0.65)
    return f" Did you mean {by_lower_case[near[0]]}?" if near else ""
