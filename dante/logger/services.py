"""The Logger's commands. CARON has checked the user's right for the command's element, so each touches only that."""

from datetime import UTC, datetime

from dante.client.times import to_nanoseconds
from dante.errors import Code, DanteError, suggestion
from dante.logger.alarms.book import AlarmBook, Now
from dante.logger.mailbox import LoggerCommand, refusal
from dante.logger.monitoring.plant import PlantMonitor
from dante.logger.post_mortems import PostMortemRecorder
from dante.mailbox.alarm_board import ACKNOWLEDGE, LOGGER_ELEMENT, SHELVE, TRIGGER, UNSHELVE
from dante.mailbox.watch_options import alarm_matches, element_of_alarm

_MAX_SHELF_DAYS = 366
# Each one's least and most parameters, and its usage.
_USAGE = {
    ACKNOWLEDGE: (0, 1, "ELEMENT [ALARM]"),
    SHELVE: (1, 2, "ELEMENT UNTIL [ALARM]"),
    UNSHELVE: (0, 1, "ELEMENT [ALARM]"),
    TRIGGER: (0, 1, f"{LOGGER_ELEMENT} [POST_MORTEM]"),
}


class LoggerServices:
    def __init__(self, book: AlarmBook, feeds: PlantMonitor, recorder: PostMortemRecorder) -> None:
        self._book = book
        self._monitor = feeds
        self._recorder = recorder

    def run(self, order: LoggerCommand, now: Now) -> bool:
        """False if the command goes on, until its post-mortem is stored. Raises CommandError."""
        if order.service not in _USAGE:
            raise refusal(
                Code.SERVICE_NOT_FOUND, f"The Logger has no service {order.service}; it has {', '.join(_USAGE)}."
            )
        least, most, usage = _USAGE[order.service]
        if not least <= len(order.parameters) <= most or (order.service == TRIGGER and order.element != LOGGER_ELEMENT):
            raise refusal(Code.BAD_PARAMETER, f"The command is written {order.service} {usage}.")
        which = order.parameters[least] if len(order.parameters) > least else ""
        if order.service == TRIGGER:
            cause = f"by hand ({order.user})"
            self._recorder.trigger(self._choose_post_mortem(which), cause, int(now.monotonic * 1e9)).commands.append(
                order
            )
            return False
        until = _parse_shelf_end(order.parameters[0], now) if order.service == SHELVE else 0.0
        for name in self._choose_alarms(order.element, which):
            if order.service == ACKNOWLEDGE:
                self._book.acknowledge(name, order.user)
            elif order.service == SHELVE:
                self._book.shelve(name, until, order.user, now, f"until {datetime.fromtimestamp(until, UTC):%FT%TZ}")
            else:
                self._book.unshelve(name, order.user, now)
        return True

    def _choose_alarms(self, element: str, which: str) -> list[str]:
        if which in self._book and element_of_alarm(which) == element:
            return [which]
        possible = self._monitor.alarms_of(element)
        names = sorted({*(possible or ()), *(name for name in self._book.names() if element_of_alarm(name) == element)})
        if not names and possible is None:
            raise refusal(Code.CPU_NOT_ALIVE, f"The DEVIL of {element} has not started, so its alarms are not known.")
        if not names:
            raise refusal(Code.BAD_ELEMENT_NAME, f"There is no element {element}.")
        meant = [which] if which in names else [name for name in names if not which or alarm_matches(name, which)]
        if not meant:
            raise refusal(Code.BAD_PARAMETER, f"{element} has no alarm {which[:60]}; it has {', '.join(names)}.")
        return meant

    def _choose_post_mortem(self, name: str) -> str:
        names = self._recorder.names
        if not names:
            detail = 'The plant has no post-mortem. Add [post_mortem.NAME] with elements = ["..."] to plant.toml.'
            raise refusal(Code.COMMAND_REFUSED, detail)
        if name not in names and (name or len(names) > 1):
            raise refusal(Code.BAD_PARAMETER, f"Name a post-mortem: {', '.join(names)}.{suggestion(name, names)}")
        return name or names[0]


def _parse_shelf_end(text: str, now: Now) -> float:
    try:
        until = to_nanoseconds(text, ahead=True) / 1e9
    except DanteError as error:
        raise refusal(Code.BAD_PARAMETER, str(error)) from None
    if not now.wall < until < now.wall + _MAX_SHELF_DAYS * 86_400:
        raise refusal(Code.OUT_OF_LIMITS, f"A shelf ends in the future, and within a year; {text[:40]} does not.")
    return until
