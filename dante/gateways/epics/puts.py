"""Puts: the command that each stands for, and when it is answered."""

from collections.abc import Callable
from typing import Any

from dante.errors import Code, CommandError, DanteError
from dante.gateways.channels import GatewayChannel
from dante.gateways.epics import normative_types
from dante.gateways.gateway import Gateway
from dante.gateways.writers import refusal
from dante.mailbox.descriptions import NUMERIC, Field
from dante.mailbox.messages import STOP

_BLOCK_OPTION = Field("block", "bool")


class PutHandler:
    """`refresh` brings an element's PVs up to date, so that a get after a put is new."""

    def __init__(self, gateway: Gateway, refresh: Callable[[str], None]) -> None:
        self.failures: dict[
            str, normative_types.EpicsAlarm
        ] = {}  # by channel: commands that failed after their put was answered
        self._gateway = gateway
        self._refresh = refresh
        self._reservation_at_failure: dict[
            str, tuple[str, float | None]
        ] = {}  # the element, and the time of its reservation

    async def serve(self, channel: GatewayChannel, operation: Any, account: str, host: str) -> None:
        is_answered = False

        def answer(error: object = None) -> None:
            nonlocal is_answered
            if is_answered:
                return
            is_answered = True
            try:
                if error is None:
                    self.failures.pop(channel.name, None)
                self._refresh(channel.element)
            finally:
                operation.done(error=None if error is None else str(error))

        try:
            service, parameters = _command_of(channel, operation)
            # Only its end shows that a STOP has reached the device.
            waits = service == STOP or self._waits(operation)
            # Not the connection, or the second of two runs of pvput would find the element held by the first.
            with self._gateway.writers.writer((account, host), account) as writer:
                ticket = await writer.send(service, channel.element, *parameters, latest=channel.kind == "reading")
                if not waits:
                    await writer.wait_until_accepted(channel.element, ticket)
                    if ticket.error is None or ticket.error.code == Code.SUPERSEDED:
                        answer()
                await ticket
            answer()
        except DanteError as error:
            if is_answered and isinstance(error, CommandError):
                self._show_failure(channel, error)
            answer(error)
        finally:
            answer("The gateway stopped before the end of this command.")

    def _waits(self, operation: Any) -> bool:
        asked = operation.pvRequest().get("record._options.block")
        if asked is None:
            return self._gateway.settings["put_waits"] is not False
        try:
            return bool(_BLOCK_OPTION.parse(str(asked)))
        except ValueError as error:
            raise refusal(Code.BAD_PARAMETER, f"The option block: {error}.") from None

    def _show_failure(self, channel: GatewayChannel, error: CommandError) -> None:
        if error.code != Code.SUPERSEDED:
            severity = normative_types.NO_ALARM if error.code == Code.STOPPED else normative_types.MAJOR
            self.failures[channel.name] = normative_types.EpicsAlarm(
                severity, normative_types.RECORD, f"The last put failed: {error}"
            )
            self._reservation_at_failure[channel.name] = (channel.element, self._reserved_at(channel.element))

    def forget_old_failures(self) -> None:
        """A failure is shown until the next put is accepted, or the element is reserved anew."""
        for name, (element, reserved_at) in list(self._reservation_at_failure.items()):
            if name not in self.failures or self._reserved_at(element) not in (None, reserved_at):
                self.failures.pop(name, None)
                del self._reservation_at_failure[name]

    def _reserved_at(self, element: str) -> float | None:
        return self._gateway.channels.cached_record(element).get("reserved_at")


def _command_of(channel: GatewayChannel, operation: Any) -> tuple[str, list[Any]]:
    """The service and its parameters. Raises CommandError if the put stands for no command."""
    service = channel.setter
    if service is None:
        raise refusal(Code.SERVICE_NOT_FOUND, f"No service sets {channel.name}.")
    if service.code == STOP:
        return STOP, []
    try:
        value = normative_types.put_value(channel.field, operation.value())
    except ValueError as error:
        raise refusal(Code.BAD_PARAMETER, f"{channel.name}: {error}.") from None
    if channel.kind != "service":
        return service.code, [value]
    if not value:  # a screen's button may write 0 as it comes up again, and must not send twice
        raise refusal(Code.BAD_PARAMETER, f"{channel.name}: a put of 0 sends nothing. Put 1 to send {service.code}.")
    takes_number = any(parameter.type in NUMERIC for parameter in service.parameters[:1])
    return service.code, [value] if takes_number else []
