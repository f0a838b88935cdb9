"""Logging in and out. Personal codes go to the supervisor over its socket, and never through the map."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dante.client.commands.attachment import Attachment
from dante.errors import AccessError, DanteError, PlantError
from dante.plant.running import ask_supervisor
from dante.plant.supervisor_requests import LoginRequest, LogoutRequest

# It gets an attachment its grant on a gateway's word, or raises DanteError.
Voucher = Callable[[Attachment], None]


class Credentials(NamedTuple):
    """A user's name and personal code. Its repr leaves the code out."""

    user: str = ""
    code: str = ""

    def __repr__(self) -> str:
        return f"Credentials({self.user!r})"


def resolve_credentials(user: str | None, code: str | None) -> Credentials:
    """Return the given user and code, with DANTE_USER and DANTE_CODE for those that are not given."""
    code = os.environ.get("DANTE_CODE", "") if code is None else code
    return Credentials(user or os.environ.get("DANTE_USER", ""), code)


class ConsoleLogin:
    """Who is at one console. It keeps the code, to log the console in again after a restart of the plant."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.credentials = Credentials()
        self._voucher: Voucher | None = None

    def use_voucher(self, attachment: Attachment, voucher: Voucher) -> None:
        """Have `voucher` get this attachment and each later one its grant, instead of a login."""
        voucher(attachment)
        self._voucher = voucher

    def log_in(self, attachment: Attachment, credentials: Credentials, timeout: float = 60) -> None:
        ask_supervisor(self._folder, LoginRequest(attachment.number, attachment.incarnation, *credentials), timeout)
        self.credentials = credentials

    def log_out(self, attachment: Attachment) -> None:
        self.credentials = Credentials()
        try:
            ask_supervisor(self._folder, LogoutRequest(attachment.number, attachment.incarnation))
        except PlantError:  # a plant that is down has forgotten the grant
            if attachment.central.caron_is_running() and (grant := attachment.grant()) and grant.user:
                raise

    def restore(self, attachment: Attachment) -> None:
        """Get a new attachment the grant that the previous one had. Raises PlantError if the voucher fails."""
        if self._voucher is not None:
            try:
                self._voucher(attachment)
            except DanteError as error:  # without a grant, its commands would be logged under the plant's owner
                attachment.release()
                raise PlantError(str(error)) from None
        elif self.credentials.user:
            try:
                self.log_in(attachment, self.credentials, timeout=attachment.central.timeout)
            except DanteError as error:  # nobody is logged in then, and the next command's error says so
                if isinstance(error, AccessError):
                    self.credentials = Credentials()
