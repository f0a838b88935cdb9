"""Turning a put into a command, and deciding when to answer it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dante.errors import Code, CommandError, DanteError
from dante.gateways.channels import GatewayChannel
from dante.gateways.epics.alarms import MAJOR, NO_ALARM, RECORD, EpicsAlarm
from dante.gateways.epics.rights import Account, PutRights
from dante.gateways.gateway import Gateway
from dante.gateways.refusals import refusal, refusing_bad_values
from dante.mailbox.descriptions import NUMERIC, Field
from dante.mailbox.messages import STOP


class Put(NamedTuple):
    """A client's put, in any protocol.

    Attributes:
        value: Returns the value that is asked for, or raises ValueError.
        waits: Whether it is answered when its command has ended. Otherwise it is answered when that is accepted.
        answer: Is called once, with the error or with None.
        can_show_error: Whether the client gets an error's text. If not, the PV shows it.
    """

    channel: GatewayChannel
    account: Account
    value: Callable[[], Any]
    waits: bool
    answer: Callable[[DanteError | None], None]
    can_show_error: bool = True


class PutHandler:
    """Sends the commands that puts stand for, and remembers the failures that their senders were not told.

    `refresh` brings an element's PVs up to date, so that a get after a put sees the new values.
    """

    def __init__(self, gateway: Gateway, refresh: Callable[[str], None]) -> None:
        self.failures: dict[str, EpicsAlarm] = {}  # by channel
        self.rights = PutRights(gateway)
        self._gateway = gateway
        self._refresh = refresh
        # By channel: its element, and since when that was reserved.
        self._reservation_at_failure: dict[str, tuple[str, float | None]] = {}

    def submit(self, put: Put) -> None:
        """Serve a put if its sender is among the writers, and refuse it otherwise. Puts are sent in this order."""
        if why := self.rights.refusal(put.account):
            put.answer(refusal(Code.ACCESS_DENIED, why))
        else:
            self._gateway.spawn(self._serve(put))

    async def _serve(self, put: Put) -> None:
        """Send a put's command. Answer when the command ends, or when it is accepted if the put does not wait."""
        channel, is_answered, ticket = put.channel, False, None

        def answer(error: DanteError | None = None) -> None:
            nonlocal is_answered
            if is_answered:
                return
            is_answered = True
            try:
                if error is None:
                    self.failures.pop(channel.name, None)
                self._refresh(channel.element)
            finally:
                put.answer(error)

        try:
            service, parameters = _command_of(put)
            # Only its end shows that a STOP has reached the device.
            waits = service == STOP or put.waits
            # The key is not the connection: a second run of pvput would find the element reserved by the first.
            with self._gateway.writers.writer(put.account, put.account.name) as writer:
                ticket = await writer.send(service, channel.element, *parameters, latest=channel.kind == "reading")
                if not waits:
                    await writer.wait_until_accepted(channel.element, ticket)
                    if ticket.error is None or ticket.error.code == Code.SUPERSEDED:
                        answer()
                await ticket
            answer()
        except DanteError as error:
            is_button_release = channel.kind == "service" and ticket is None and _is_bad_parameter(error)
            is_untold = is_answered or not (put.can_show_error or is_button_release)
            # A put that could never succeed leaves no alarm. On a readback, no later put would clear it.
            if is_untold and isinstance(error, CommandError) and self.rights.may_put(put.account, channel):
                self._record_failure(channel, error)
            answer(error)
        finally:
            answer(DanteError("The gateway stopped before the end of this command."))

    def _record_failure(self, channel: GatewayChannel, error: CommandError) -> None:
        if error.code != Code.SUPERSEDED:
            severity = NO_ALARM if error.code == Code.STOPPED else MAJOR
            self.failures[channel.name] = EpicsAlarm(severity, RECORD, f"The last put failed: {error}", True)
            self._reservation_at_failure[channel.name] = (channel.element, self._reserved_at(channel.element))

    def forget_old_failures(self) -> None:
        """Forget each failure after which a put was accepted, or the element was reserved again."""
        for name, (element, reserved_at) in list(self._reservation_at_failure.items()):
            if name not in self.failures or self._reserved_at(element) not in (None, reserved_at):
                self.failures.pop(name, None)
                del self._reservation_at_failure[name]

    def _reserved_at(self, element: str) -> float | None:
        return self._gateway.channels.cached_record(element).get("reserved_at")


def choice_at(field: Field, index: float) -> str:
    """Return the word of an enumeration that a put's number stands for. Raises ValueError if there is none."""
    if index not in range(len(field.choices)):
        raise ValueError(f"{index} is no index of {', '.join(field.choices)}")
    return field.choices[int(index)]


def _is_bad_parameter(error: DanteError) -> bool:
    return isinstance(error, CommandError) and error.code == Code.BAD_PARAMETER


def _command_of(put: Put) -> tuple[str, list[Any]]:
    """Return the service and the parameters that a put stands for. Raises CommandError if there are none."""
    channel = put.channel
    service = channel.required_setter()
    if service.code == STOP:
        return STOP, []
    with refusing_bad_values(f"{channel.name}: "):
        if channel.field.is_array:
            raise ValueError("an array cannot be put")
        value = put.value()
    if channel.kind != "service":
        return service.code, [value]
    if not value:  # a screen's button may write 0 when it is released, and must not send twice
        raise refusal(Code.BAD_PARAMETER, f"{channel.name}: a put of 0 sends nothing. Put 1 to send {service.code}.")
    takes_number = any(parameter.type in NUMERIC for parameter in service.parameters[:1])
    return service.code, [value] if takes_number else []
