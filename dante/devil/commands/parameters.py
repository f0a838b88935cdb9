"""Parsing a command's parameters, and checking them against their limits."""

from collections.abc import Mapping, Sequence
from typing import Any

from dante.devil.api.fields import ValueType
from dante.devil.api.limits import bounds_of
from dante.errors import Code, CommandError, Location, counted
from dante.mailbox.descriptions import Service
from dante.mailbox.messages import split_parameters


class ParameterParser:
    """Turns the text of a command's parameters into arguments, for one service of one element.

    `types` are the Python types of the parameters. Without them, a choice is returned as its word.
    """

    def __init__(self, service: Service, static: Mapping[str, Any], types: Sequence[ValueType] = ()) -> None:
        self._service = service
        self.expert = service.expert
        self._element = static["name"]
        self._types = types if any(value_type.members for value_type in types) else ()
        self._fields = service.parameters
        self._bounds = bounds_of(service, static)
        self._required = sum(field.required for field in service.parameters)

    def parse(self, text: str) -> list[Any]:
        """Return the arguments for the service's method. Raises CommandError (`badParameter` or `outOfLimits`)."""
        try:
            words = split_parameters(text)
        except ValueError as error:
            raise self._bad_parameter(str(error)) from None
        if not self._required <= len(words) <= len(self._fields):
            raise self._bad_parameter(f"{counted(len(words), 'parameter')} given")
        values = []
        for position, field in enumerate(self._fields):
            try:
                value = field.parse(words[position]) if position < len(words) else field.default
            except ValueError as error:
                raise self._bad_parameter(f"{field.name} {error}") from None
            # A default is checked too, because an element's own limits may exclude it.
            if position in self._bounds and (violation := self._bounds[position].violation(value)):
                raise CommandError(Code.OUT_OF_LIMITS, Location.DEVIL_DECODE, f"{self._element}: {violation}")
            values.append(value)
        if self._types:
            return [value_type.to_python(value) for value_type, value in zip(self._types, values, strict=True)]
        return values

    def _bad_parameter(self, cause: str) -> CommandError:
        detail = f"{self._element}: {cause}. The form is {self._service.usage}."
        return CommandError(Code.BAD_PARAMETER, Location.DEVIL_DECODE, detail)
