"""Turning a put into a command, and deciding when to answer it."""

from collections.abc import Callable
from typing import Any

from dante.errors import Code, CommandError, DanteError
from dante.gateways.channels import GatewayChannel
from dante.gateways.epics.normative_types import MAJOR, NO_ALARM, RECORD, EpicsAlarm, put_value
from dante.gateways.gateway import Gateway
from dante.gateways.refusals import refusal, refusing_bad_values
from dante.mailbox.descriptions import NUMERIC, Field
from dante.mailbox.messages import STOP

_BLOCK_OPTION = Field("block", "bool")


class PutHandler:
    """Sends the commands that puts stand for, and remembers those that fail after their put was answered.

    `refresh` brings an element's PVs up to date, so that a get after a put sees the new values.
    """

    def __init__(self, gateway: Gateway, refresh: Callable[[str], None]) -> None:
        self.failures: dict[str, EpicsAlarm] = {}  # by channel: commands that failed after their put was answered
        self._gateway = gateway
        self._refresh = refresh
        # By channel: its element, and since when that was reserved.
        self._reservation_at_failure: dict[str, tuple[str, float | None]] = {}

    async def serve(self, channel: GatewayChannel, operation: Any, account: str, host: str) -> None:
        """Send a put's command. Answer when the command ends, or when it is accepted if the put does not wait."""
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
            # The key is not the connection: a second run of pvput would find the element reserved by the first.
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
                self._record_failure(channel, error)
            answer(error)
        finally:
            answer("The gateway stopped before the end of this command.")

    def _waits(self, operation: Any) -> bool:
        """Whether a put waits for the end of its command.

        Its option `block` decides, or else the setting `put_waits`.
        """
        asked = operation.pvRequest().get("record._options.block")
        if asked is None:
            return self._gateway.settings["put_waits"] is not False
        with refusing_bad_values("The option block: "):
            return bool(_BLOCK_OPTION.parse(str(asked)))

    def _record_failure(self, channel: GatewayChannel, error: CommandError) -> None:
        if error.code != Code.SUPERSEDED:
            severity = NO_ALARM if error.code == Code.STOPPED else MAJOR
            self.failures[channel.name] = EpicsAlarm(severity, RECORD, f"The last put failed: {error}")
            self._reservation_at_failure[channel.name] = (channel.element, self._reserved_at(channel.element))

    def forget_old_failures(self) -> None:
        """Forget each failure after which a put was accepted, or the element was reserved again."""
        for name, (element, reserved_at) in list(self._reservation_at_failure.items()):
            if name not in self.failures or self._reserved_at(element) not in (None, reserved_at):
                self.failures.pop(name, None)
                del self._reservation_at_failure[name]

    def _reserved_at(self, element: str) -> float | None:
        return self._gateway.channels.cached_record(element).get("reserved_at")


def _command_of(channel: GatewayChannel, operation: Any) -> tuple[str, list[Any]]:
    """Return the service and the parameters that a put stands for. Raises CommandError if there are none."""
    service = channel.required_setter()
    if service.code == STOP:
        return STOP, []
    with refusing_bad_values(f"{channel.name}: "):
        value = put_value(channel.field, operation.value())
    if channel.kind != "service":
        return service.code, [value]
    if not value:  # a screen's button may write 0 when it is released, and must not send twice
        raise refusal(Code.BAD_PARAMETER, f"{channel.name}: a put of 0 sends nothing. Put 1 to send {service.code}.")
    takes_number = any(parameter.type in NUMERIC for parameter in service.parameters[:1])
    return service.code, [value] if takes_number else []
