"""Sequences: the Python files under a plant's `sequences/`, each with a function that takes a console."""

import contextlib
import importlib.util
import inspect
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from types import GeneratorType, ModuleType
from typing import Any, NamedTuple

from dante.client import Console, Ticket
from dante.client.console import with_send_hook
from dante.devil.api.services import typed_parameters
from dante.errors import Code, CommandError, DanteError, suggestion
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import RELEASE
from dante.operations.signals import signals_postponed
from dante.plant.actions import record_action
from dante.plant.tracebacks import describe_exception

_LOOK_EVERY = 0.01
_FAILURES_KEPT = 5  # for each element


class SequenceProgress(NamedTuple):
    fraction: float | None
    text: str


Reporter = Callable[[SequenceProgress], object]
_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


def sequence_names(folder: Path) -> list[str]:
    """Such as magnets/standardise. Files and folders that start with _ or a dot hold no sequence."""
    root = folder / "sequences"
    paths = (path.relative_to(root).with_suffix("") for path in root.rglob("*.py"))
    return sorted(str(path) for path in paths if not any(part.startswith(("_", ".")) for part in path.parts))


class LoadedSequence:
    """A sequence, read afresh from its file. Its last name alone will do where only one has it."""

    def __init__(self, folder: Path, name: str) -> None:
        known, name = sequence_names(folder), name.removesuffix(".py")
        matches = [name] if name in known else [each for each in known if each.endswith(f"/{name}")]
        if len(matches) != 1:
            if matches:
                raise DanteError(f"Several sequences are called {name}. It may be {' or '.join(matches)}.")
            near = suggestion(name, known) or " `dante run` lists those there are."
            raise DanteError(f"There is no sequence {name}.{near}")
        self.name = matches[0]
        try:
            module = _import(folder / "sequences", self.name)
            self.function = _function_of(module, self.name)
            self.parameters, self._types = typed_parameters(self.name, self.function)
        except (Exception, SystemExit) as error:
            where = describe_exception(folder / "sequences", error)
            raise DanteError(
                where if where.startswith("sequences/") else f"sequences/{self.name}.py: {where}"
            ) from None
        self.description = " ".join(
            (inspect.getdoc(self.function) or module.__doc__ or "").partition("\n\n")[0].split()
        )

    def parse(self, words: Sequence[str]) -> dict[str, Any]:
        """Arguments from values in order, or from NAME=VALUE."""
        names, given = [field.name for field in self.parameters], {}
        for at, word in enumerate(words):
            key, equals, text = word.partition("=")
            if not (equals and key.isidentifier()):
                key, text = names[at] if at < len(names) else f"number {at + 1}", word
            if key in given:
                raise DanteError(f"{self.name}: {key} is given twice.")
            given[key] = text
        return self.convert(given)

    def convert(self, given: Mapping[str, str]) -> dict[str, Any]:
        arguments, names = {}, [field.name for field in self.parameters]
        form = usage(self.name, self.parameters)
        for key in given.keys() - names:
            raise DanteError(f"{self.name} has no parameter {key}.{suggestion(key, names)} The form is: {form}")
        for field, value_type in zip(self.parameters, self._types, strict=True):
            if field.name in given:
                try:
                    arguments[field.name] = value_type.to_python(field.parse(given[field.name]))
                except ValueError as error:
                    raise DanteError(f"{self.name}: {field.name} {error}.") from None
            elif field.required:
                raise DanteError(f"{self.name} needs {field.name}. The form is: {form}")
        return arguments

    def run(self, console: Console, arguments: Mapping[str, Any], report: Reporter | None = None) -> Any:
        """A sequence that another calls shares the caller's reporter, and its elements stay held until that ends."""
        outer = _reporter.get()
        if not outer:
            given = "".join(f" {key}={value}"[:200] for key, value in arguments.items())
            record_action(
                console.__dante__.reader.folder,
                "sequenceRun",
                f"Started the sequence {self.name}{given}",
                console.user or "",
            )
        token = _reporter.set(report := report or outer or (lambda _: None))
        try:
            with contextlib.nullcontext(console) if outer else _accounted(console) as lent:
                result = self.function(lent, **arguments)
                return _drive(result, report) if isinstance(result, GeneratorType) else result
        finally:
            _reporter.reset(token)


def usage(name: str, parameters: Sequence[Field]) -> str:
    words = (
        f"{each.name}={'|'.join(each.choices) or (each.type.upper() if each.default is None else each.default)}"
        for each in parameters
    )
    return " ".join(
        [name, *(word if each.required else f"[{word}]" for word, each in zip(words, parameters, strict=True))]
    )


def _import(root: Path, name: str) -> ModuleType:
    """`sequences` is a package too, so that one file can import from another."""
    path = root / f"{name}.py"
    if getattr(sys.modules.get("sequences"), "__path__", None) != [str(root)]:
        for loaded in [each for each in sys.modules if each.partition(".")[0] == "sequences"]:
            del sys.modules[loaded]
        sys.modules["sequences"] = package = ModuleType("sequences")
        package.__path__ = [str(root)]
    module = ModuleType(f"sequences.{name.replace('/', '.')}")
    module.__file__, module.__package__ = str(path), module.__name__.rpartition(".")[0]
    sys.modules[module.__name__] = module
    exec(compile(importlib.util.decode_source(path.read_bytes()), str(path), "exec", dont_inherit=True), vars(module))
    return module


def _function_of(module: ModuleType, name: str) -> Callable[..., Any]:
    own = {
        key: each
        for key, each in vars(module).items()
        if inspect.isfunction(each) and each.__module__ == module.__name__
    }
    public = [key for key in own if not key.startswith("_")]
    chosen = next(
        (key for key in ("run", "main", name.rpartition("/")[2], *public[: len(public) == 1]) if key in own), None
    )
    if chosen is None or not inspect.signature(own[chosen]).parameters or inspect.iscoroutinefunction(own[chosen]):
        raise DanteError("it needs a function `def run(console, ...)`")
    return own[chosen]


def _drive(steps: "GeneratorType[Any, None, Any]", report: Reporter) -> Any:
    """A step yields a fraction, a line of text, or both."""
    with contextlib.closing(steps):
        while True:
            try:
                told = next(steps)
            except StopIteration as end:
                return end.value
            parts = told if isinstance(told, tuple) else (told,)
            fraction = next((float(each) for each in parts if each is not None and not isinstance(each, str)), None)
            report(SequenceProgress(fraction, next((each for each in parts if isinstance(each, str)), "")))


@contextlib.contextmanager
def _accounted(console: Console) -> Iterator[Console]:
    """A console to lend. At the end its commands have finished, or been stopped if the end is an error; and the
    elements that it reserved are released.

    Raises DanteError if a command failed and the sequence never looked, or if one could not be stopped.
    """
    held_before: dict[str, bool] = {}
    open_: dict[str, list[Ticket]] = {}
    lock = threading.RLock()

    def holds(name: str) -> bool:
        try:
            return console.read(name).owner == console.number
        except DanteError:
            return False

    def is_overlooked(ticket: Ticket) -> bool:
        """Being replaced or stopped by the sequence itself is no failure."""
        error = ticket.__dante__.error if ticket.done and not ticket.__dante__.is_seen else None
        if error is None or error.code == Code.SUPERSEDED:
            return False
        own_causes = (f"Stopped by console {console.number}", "Another element of the ramp")
        return not (error.code == Code.STOPPED and error.detail.startswith(own_causes))

    def observe(name: str, send: Callable[[], Ticket]) -> Ticket:
        with lock, signals_postponed():
            if name not in held_before:
                held_before[name] = holds(name)
            ticket, earlier = send(), open_.get(name, ())
            overlooked = [old for old in earlier if is_overlooked(old)]
            open_[name] = [*overlooked[-_FAILURES_KEPT:], *(old for old in earlier if not old.done), ticket]
            return ticket

    def errors_of(tickets: Mapping[str, Ticket]) -> dict[str, CommandError]:
        with contextlib.suppress(CommandError):
            (group := console.__dante__.group(tickets)).wait()
        return group.errors

    try:
        yield with_send_hook(console, observe)
        tickets = [ticket for sent in open_.values() for ticket in sent]
        while not all(ticket.done for ticket in tickets):  # `wait` would count as looking
            time.sleep(_LOOK_EVERY)
        if failures := [str(ticket.error) for ticket in tickets if is_overlooked(ticket)]:
            more = f" So did {len(failures) - 1} more." if len(failures) > 1 else ""
            raise DanteError(f"A command that the sequence did not wait for failed: {failures[0]}{more}")
    except BaseException as cause:
        stops = {name: stop for name in held_before if (stop := console.__dante__.stop_own(name, open_.get(name, [])))}
        if unhalted := errors_of(stops):
            ended = "was interrupted" if isinstance(cause, KeyboardInterrupt) else f"failed ({cause})"
            reasons = " ".join(str(error) for error in list(unhalted.values())[:_FAILURES_KEPT])
            raise DanteError(f"It {ended}, and {' '.join(unhalted)} could NOT be stopped: {reasons}") from cause
        raise
    finally:
        errors_of({name: console.send(RELEASE, name) for name, held in held_before.items() if not held and holds(name)})


def run_sequence(console: Console, name: str, /, **arguments: Any) -> Any:
    """Run one of the plant's sequences and return its result. From within a sequence, this calls another."""
    return LoadedSequence(console.__dante__.reader.folder, name).run(console, arguments)
