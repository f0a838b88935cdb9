"""The key files of STARS, in the format of KEK's server."""

import codecs
import re
from pathlib import Path

from dante.errors import PlantError
from dante.foreign.stars.protocol import NAME, split_words

MAX_NAME = 200


class StarsKeys:
    """Reads the key files in a subfolder of a plant, again at each call."""

    def __init__(self, folder: Path, subfolder: str = "stars") -> None:
        self._folder, self._subfolder = folder / subfolder, subfolder

    def _lines(self, file: str) -> list[str]:
        """Return a file's lines, or none if it does not exist."""
        try:
            data = (self._folder / file).read_bytes().removeprefix(codecs.BOM_UTF8)
        except FileNotFoundError:
            return []
        except OSError as error:
            raise PlantError(f"{self._subfolder}/{file} cannot be read: {error.strerror}.") from None
        if b"\0" in data:  # UTF-16, in which a rule would silently match nothing
            raise PlantError(f"{self._subfolder}/{file} is not plain text. Save it as ASCII or UTF-8.")
        return re.split(r"\r*\n|\r", data.decode("latin-1").removesuffix("\n").rstrip("\r")) if data else []

    def keyword(self, node: str, challenge: int) -> str:
        """Return a node's answer to a login challenge, from its key file. Raises PlantError if there is none."""
        keywords = self._lines(f"{node}.key") if is_login_name(node) else []
        if not keywords:
            raise PlantError(f"{self._subfolder}/{node[:40]}.key is missing or empty.")
        index = challenge % len(keywords)
        if not split_words(keywords[index]):  # anybody could give that answer
            place = f"{self._subfolder}/{node}.key, line {index + 1}"
            raise PlantError(f"{place} is blank. Remove it, in the client's copy too.")
        return split_words(keywords[index])[0]


def is_login_name(node: str) -> bool:
    """Whether a node can have this name. Such a name has no slash, so its files are inside the folder."""
    return bool(NAME.fullmatch(node)) and len(node) <= MAX_NAME
