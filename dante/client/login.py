"""Who is at a console. Codes go to the supervisor over its socket, and never through the map."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dante.client.commands.attachment import Attachment
from dante.errors import AccessError, DanteError, PlantError
from dante.plant.running import request


class Credentials(NamedTuple):
    user: str = ""
    code: str = ""

    def __repr__(self) -> str:
        return f"Credentials({self.user!r})"


def resolve_credentials(user: str | None, code: str | None) -> Credentials:
    """Those given, or else those in DANTE_USER and DANTE_CODE."""
    return Credentials(
        user or os.environ.get("DANTE_USER", ""), os.environ.get("DANTE_CODE", "") if code is None else code
    )


class ConsoleLogin:
    """It keeps the code, so that the console is logged in again when the plant is started anew."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.credentials = Credentials()
        self._voucher: Callable[[Attachment], None] | None = None

    def be_vouched_for(self, attachment: Attachment, voucher: Callable[[Attachment], None]) -> None:
        """In place of a login: `voucher` gets each attachment its grant, on a gateway's word."""
        voucher(attachment)
        self._voucher = voucher

    def login(self, attachment: Attachment, credentials: Credentials, timeout: float = 60) -> None:
        place = {"console": attachment.number, "incarnation": attachment.incarnation}
        request(self._folder, {"do": "login", **place, **credentials._asdict()}, timeout)
        self.credentials = credentials

    def logout(self, attachment: Attachment) -> None:
        self.credentials = Credentials()
        try:
            request(self._folder, {"do": "logout", "console": attachment.number, "incarnation": attachment.incarnation})
        except PlantError:  # a plant that is down has forgotten the grant
            if attachment.central.caron_is_running() and (grant := attachment.grant()) and grant.user:
                raise

    def restore(self, attachment: Attachment) -> None:
        if self._voucher is not None:
            try:
                self._voucher(attachment)
            except DanteError as error:  # with no grant, its commands would be logged as the plant's owner's
                attachment.release()
                raise PlantError(str(error)) from None
        elif self.credentials.user:
            try:
                self.login(attachment, self.credentials, timeout=attachment.central.timeout)
            except DanteError as error:  # the console is then nobody's, and says so at its next command
                if isinstance(error, AccessError):
                    self.credentials = Credentials()
