"""Reading and checking `plant.toml`.

- `schema` declares every setting with pydantic, and has `read_settings`.
- `toml_file` reads the file as plain data, and explains errors in its syntax.
- `store` checks the address of the Logger's store. `link` checks [link] and [hosts].

pydantic is slow to import, and only `schema` needs it. So `Settings` and `read_settings` are imported
when somebody first asks this package for them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dante.plant.settings.schema import Settings, read_settings

__all__ = ["Settings", "read_settings"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("dante.plant.settings.schema"), name)
