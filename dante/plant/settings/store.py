"""The setting that says where the Logger's store is. It may hold a password, so no message ever quotes it."""

import re
from pathlib import Path
from urllib.parse import unquote

from dante.errors import PlantError
from dante.plant.settings.toml_file import read_toml

SQLITE = "sqlite"
# Stricter than libpq, which takes the tail of a password with a bare @ or / for a host or a port, and then prints it.
_PLAIN = r"(?:[^\s%@/?]|%[0-9A-Fa-f]{2})*"
_HOSTS = r"(?:\[[0-9A-Fa-f:.]+\]|[\w.%-]*)(?::[0-9]+)?"
_URL = re.compile(rf"postgres(?:ql)?://(?:({_PLAIN})@)?({_HOSTS}(?:,{_HOSTS})*(?:/{_PLAIN})?)(\?[^\s@]*)?")


def checked_store(store: object) -> str:
    """Return the setting unchanged. Raises ValueError unless it is "sqlite" or a valid PostgreSQL URL."""
    if not isinstance(store, str) or (store != SQLITE and not _URL.fullmatch(store)):
        raise ValueError(
            'it should be "sqlite" or like "postgresql://user:password@host/database", '
            "with any @, /, ? or % in the password written as %40, %2F, %3F or %25"
        )
    return store


def without_secrets(store: str) -> str:
    """Return the setting without its user, password and options, for a message."""
    found = _URL.fullmatch(store)
    return f"postgresql://{found[2]}" if found else SQLITE


def hide_passwords(text: str, store: str) -> str:
    """Return a library's message with the store's passwords replaced by asterisks."""
    found = _URL.fullmatch(store)
    secrets = [(found[1] or "").partition(":")[2], *re.findall(r"password=([^&]*)", found[3] or "")] if found else []
    for secret in filter(None, secrets):
        text = text.replace(secret, "***").replace(unquote(secret), "***")
    return text


def read_store_setting(folder: Path) -> str:
    """Read only this setting, which avoids the slow import of pydantic. Raises PlantError."""
    section = read_toml(folder).get("logger", {})
    try:
        return checked_store(section.get("store", SQLITE) if isinstance(section, dict) else None)
    except ValueError as error:
        raise PlantError(f"plant.toml: store under [logger] is wrong; {error}.") from None
