"""Parsing a command's parameters and holding them to their limits."""

from collections.abc import Mapping, Sequence
from typing import Any

from dante.devil.api.fields import ValueType
from dante.errors import Code, CommandError, Location
from dante.mailbox.descriptions import Service
from dante.mailbox.messages import split_parameters


class ParameterParser:
    """The parameters of one service of one element."""

    def __init__(self, service: Service, static: Mapping[str, Any], types: Sequence[ValueType] = ()) -> None:
        self._service = service
        self.expert = service.expert
        self._element = static["name"]
        self._types = types if any(each.members for each in types) else ()
        self._fields = [(field, *service.limits(field, static)) for field in service.parameters]
        self._required = sum(field.required for field in service.parameters)

    def parse(self, text: str) -> list[Any]:
        """The arguments for the service's method. Raises CommandError."""
        try:
            words = split_parameters(text)
        except ValueError as error:
            raise self._bad(str(error)) from None
        if not self._required <= len(words) <= len(self._fields):
            raise self._bad(f"{len(words)} parameter{'' if len(words) == 1 else 's'} given")
        values = []
        for at, (field, low, high) in enumerate(self._fields):
            try:
                value = field.parse(words[at]) if at < len(words) else field.default
            except ValueError as error:
                raise self._bad(f"{field.name} {error}") from None
            # A default is held to the limits too: an element's own may exclude it.
            for number in () if value is None else value if field.length else (value,):
                if (low is not None and number < low) or (high is not None and number > high):
                    raise self._outside(number, field.unit, low, high)
            values.append(value)
        if self._types:
            return [each.to_python(value) for each, value in zip(self._types, values, strict=True)]
        return values

    def _bad(self, cause: str) -> CommandError:
        detail = f"{self._element}: {cause}. The form is {self._service.usage}."
        return CommandError(Code.BAD_PARAMETER, Location.DEVIL_DECODE, detail)

    def _outside(self, value: float, unit: str, low: float | None, high: float | None) -> CommandError:
        ends = [
            f"{word} {limit!r}".removesuffix(".0")
            for word, limit in (("at least", low), ("at most", high))
            if limit is not None
        ]
        detail = f"{self._element}: {self._service.code} takes {' and '.join(ends)} {unit}".rstrip()
        return CommandError(Code.OUT_OF_LIMITS, Location.DEVIL_DECODE, f"{detail}, not {value!r}.")
