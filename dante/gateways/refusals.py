"""The errors with which a gateway refuses a request, before any command is sent."""

import contextlib
from collections.abc import Iterator

from dante.errors import Code, CommandError, Location


def refusal(code: Code, detail: str) -> CommandError:
    return CommandError(code, Location.GATEWAY, detail)


@contextlib.contextmanager
def refusing_bad_values(prefix: str = "") -> Iterator[None]:
    """Turn a ValueError from parsing a request into a `badParameter` refusal, whose text starts with `prefix`."""
    try:
        yield
    except ValueError as error:
        raise refusal(Code.BAD_PARAMETER, f"{prefix}{error}.") from None
