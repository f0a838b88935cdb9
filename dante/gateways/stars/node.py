"""The plant as a STARS node. It is the same in the plant's own server and in somebody else's."""

import asyncio
import time
from collections.abc import Callable, Hashable
from decimal import Decimal
from functools import partial

from dante.client import Ticket
from dante.errors import Code, CommandError, DanteError
from dante.gateways.process import Gateway
from dante.gateways.stars.events import LONGEST_BODY, Events
from dante.gateways.stars.lines import Message
from dante.gateways.stars.names import Names, Target, spell_name, spell_text, spell_value
from dante.gateways.stars.sequences import Run
from dante.gateways.writers import Writer, refusal
from dante.mailbox.descriptions import NUMERIC, Field, Service
from dante.mailbox.messages import STOP, split_parameters

_BAD_COMMAND = "Bad command or parameter."
_HELLO = "nice to meet you."
_OWN_COMMANDS = "hello help ListElements ListSequences Run Abort"
_ELEMENT_COMMANDS = "hello help GetValue SetValue SetValueREL IsBusy Stop StopEmergency"
_MOST_UNANSWERED = 2000
# A command that has run this long with no word of its progress counts as started.
_SURELY_STARTED = 0.5
_NUMBER = Field("distance", "float")


class _Call:
    """One command, until its reply."""

    def __init__(self, key: Hashable, message: Message, say: Callable[[str], None]) -> None:
        self.key = key
        self.message = message
        self.in_order = asyncio.Event()  # set once the caller's next command to this element may begin
        self.answered = False
        self._say = say

    def words(self) -> list[str]:
        try:
            return split_parameters(self.message.body.encode("latin-1").decode(errors="replace")) or [""]
        except ValueError:
            return [""]

    def answer(self, result: str, sender: str = "") -> None:
        if not self.answered:
            self.answered = True
            if len(result) > LONGEST_BODY:
                result = f"Er: The answer has {len(result)} bytes, which is more than a STARS line holds."
            self._say(str(Message(sender or self.message.to, self.message.sender, f"@{self.message.body} {result}")))

    def fail(self, error: object) -> None:
        self.answer(f"Er: {spell_text(str(error))}")


class PlantNode:
    """`say` takes a line for the server. In a `foreign` one, nobody's login is known but the plant's own."""

    def __init__(self, gateway: Gateway, say: Callable[[str], None], foreign: bool = False) -> None:
        self.name: str = gateway.settings["node"]
        self.names = Names(gateway.reader)
        self.events = Events(gateway.channels, self.names, self._publish)
        self._gateway = gateway
        self._channels = gateway.channels
        self._say = say
        self._foreign = foreign
        self._last_calls: dict[tuple[str, str], _Call] = {}
        self._unanswered: dict[str, int] = {}
        self._runs: dict[str, tuple[Run, asyncio.Event]] = {}
        self._gone: set[str] = set()  # they have left, with commands under way

    def _publish(self, sender: str, body: str) -> None:
        self._say(f"{sender}>System {body}")

    def follow(self, name: str, wanted: bool) -> None:
        self.events.follow(name, wanted)

    def _key(self, login: str) -> Hashable:
        return self._foreign, login

    def session(self, login: str, begins: bool) -> None:
        self._gone.discard(login)
        if begins:
            self._gateway.writers.begin_session(self._key(login))
        elif login in self._unanswered:
            self._gone.add(login)
        else:
            self._gateway.writers.end_session(self._key(login))

    def command(self, login: str, message: Message) -> None:
        call = _Call(self._key(login), message, self._say)
        target = Target("", "") if message.to == self.name else self.names.target(message.to)
        if target is None or (target.field and not self._has_field(target)):
            call.answer(f"Er: {message.to} is down.", sender=self.name)
            return
        if self._foreign and target.element:
            self.events.follow(message.to)
        place = (login, target.element)
        if place not in self._last_calls and self._answer_at_once(call, target):
            return
        if self._unanswered.get(login, 0) >= _MOST_UNANSWERED and call.words()[0].upper() != STOP:
            call.fail("Busy.")
            return
        self._unanswered[login] = self._unanswered.get(login, 0) + 1
        self._gateway.spawn(self._serve(login, call, target, self._last_calls.get(place)))
        self._last_calls[place] = call

    def _has_field(self, target: Target) -> bool:
        try:
            return target.field in self._channels.of(target.element)
        except DanteError:  # the command will say that it is stale
            return True

    def _answer_at_once(self, call: _Call, target: Target) -> bool:
        """The commands that only read."""
        try:
            match [(words := call.words())[0].lower(), *words[1:]], bool(target.element):
                case ["hello"], _:
                    call.answer(_HELLO)
                case ["help", *asked], True if len(asked) < 2:
                    call.answer(self._help(target, "".join(asked)))
                case ["help"], False:
                    call.answer(_OWN_COMMANDS)
                case ["getvalue"], True:
                    call.answer(spell_value(self._channels.value(target.channel(self._channels))))
                case ["isbusy"], True:
                    call.answer(spell_value(self._channels.value(self._channels.find(target.element, "busy"))))
                case ["listelements", *pattern], False if len(pattern) < 2:
                    call.answer(" ".join(map(spell_name, self._gateway.reader.names(*pattern))))
                case ["listsequences"], False:
                    from dante.operations.sequences import sequence_names

                    call.answer(spell_text(" ".join(sequence_names(self._gateway.folder))))
        except DanteError as error:
            call.fail(error)
        return call.answered

    def _help(self, target: Target, asked: str) -> str:
        described = self._channels.view(target.element).element_class
        if not asked:
            return " ".join([_ELEMENT_COMMANDS, *(each.code for each in described.services)])
        service = self._setter(target) if asked.startswith("SetValue") else described.service(asked.upper())
        if service is None:
            raise DanteError(_BAD_COMMAND)
        return spell_text(f"{service.usage}: {service.description}")

    async def _serve(self, login: str, call: _Call, target: Target, earlier: _Call | None) -> None:
        name, rights_of = (f"{login}@hub", self.name) if self._foreign else (login, login)
        try:
            with self._gateway.writers.writer(call.key, name, rights_of) as writer:
                if earlier is not None:
                    await earlier.in_order.wait()
                if not self._answer_at_once(call, target):
                    await (self._write(writer, call, target) if target.element else self._operate(writer, call))
        except DanteError as error:
            call.fail(error)
        finally:
            call.fail("The gateway stopped before the end of this command.")
            call.in_order.set()
            if self._last_calls.get((login, target.element)) is call:
                del self._last_calls[login, target.element]
            self._unanswered[login] -= 1
            if not self._unanswered[login]:
                del self._unanswered[login]
                if login in self._gone:
                    self.session(login, False)

    async def _write(self, writer: Writer, call: _Call, target: Target) -> None:
        word, *parameters = call.words()
        if word.lower() in ("setvalue", "setvaluerel") and len(parameters) == 1:
            await self._set_value(writer, call, target, parameters[0], relative=word.lower() == "setvaluerel")
            return
        service = STOP if word.lower() == "stopemergency" else word.upper()
        if not self._channels.view(target.element).element_class.service(service):
            raise DanteError(_BAD_COMMAND)
        ticket = await writer.send(service, target.element, *parameters)
        call.in_order.set()
        await ticket
        self.events.look(call.message.to)
        call.answer("Ok:")

    def _setter(self, target: Target) -> Service:
        main = None if target.field else self._channels.view(target.element).element_class.service("SETT")
        if setter := main or target.channel(self._channels).setter:
            return setter
        raise refusal(Code.SERVICE_NOT_FOUND, f"No service sets {target.channel(self._channels).name}.")

    async def _set_value(self, writer: Writer, call: _Call, target: Target, value: str, relative: bool) -> None:
        setter, element = self._setter(target), target.element
        if writer.holds(element) and self._channels.record(element).get("busy"):
            raise DanteError("Busy.")
        if relative:
            await writer.open()  # so that the base is read just before the command is sent
            value = self._moved_by(Target(element, setter.sets), value)
        with self.events.starting(call.message.to):
            sent_at, ticket = time.monotonic(), await writer.send(setter.code, element, value)
            await self._wait_for_start(writer, element, ticket)
        if ticket.error:
            raise ticket.error
        self.events.moved(call.message.to, sent_at)
        call.answer("Ok:")
        call.in_order.set()
        try:
            await ticket
        except CommandError as error:
            if error.code != Code.STOPPED:
                self._publish(call.message.to, f"_Failed {spell_text(str(error))}")

    def _moved_by(self, target: Target, distance: str) -> str:
        channel = target.channel(self._channels)
        if channel.field.type not in NUMERIC or channel.field.is_array:
            raise refusal(Code.BAD_PARAMETER, f"{channel.name} is no number.")
        try:
            step = _NUMBER.parse(distance)
        except ValueError as error:
            raise refusal(Code.BAD_PARAMETER, f"{error}.") from None
        # In decimals, so that ten steps of 0.1 end on 1.0 and not a hair beyond a limit.
        return str(Decimal(repr(self._channels.value(channel))) + Decimal(repr(step)))

    async def _wait_for_start(self, writer: Writer, element: str, ticket: Ticket) -> None:
        """Or for the end, if that comes first. A service refuses in its first step, before it reports progress."""
        pause, running_since = 0.001, None
        while not ticket.done:
            record = self._channels.record(element)
            if record.get("busy") and writer.holds(element):
                running_since = running_since or time.monotonic()
                if record["fraction_done"] is not None or time.monotonic() > running_since + _SURELY_STARTED:
                    return
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.02)

    async def _operate(self, writer: Writer, call: _Call) -> None:
        match [(words := call.words())[0].lower(), *words[1:]]:
            case ["run", name, *arguments]:
                if writer.name in self._runs:
                    raise DanteError("Busy.")
                run, ended = self._runs[writer.name] = Run(self._gateway), asyncio.Event()
                call.in_order.set()
                try:
                    result = await run.result(writer, name, arguments, partial(self._progress, name))
                    call.answer(f"Ok: {spell_text(result)}".rstrip())
                finally:
                    del self._runs[writer.name]
                    ended.set()
            case ["abort"]:
                if writer.name in self._runs:
                    run, ended = self._runs[writer.name]
                    run.stop()
                    await ended.wait()
                call.answer("Ok:")
            case _:
                raise DanteError(_BAD_COMMAND)

    def _progress(self, name: str, fraction: float | None, text: str) -> None:
        self._publish(self.name, spell_text(f"_Progress {name} {spell_value(fraction)} {text[:1000]}").rstrip())
