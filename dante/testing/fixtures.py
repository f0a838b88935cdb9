"""DANTE's pytest plugin. pytest loads it wherever DANTE is installed, so its fixture needs no import."""

import contextlib
import os
import shutil
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from dante.client import Console, connect


@pytest.fixture
def start_plant(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., Console]]:
    """A function that starts a whole plant in a temporary folder, and returns a console of it.

    The function is `start_plant(elements, classes=None, settings="")`. `elements` is the text of `elements.csv`,
    `classes` is a folder of class files, and `settings` is more text for `plant.toml`. It never starts a site's own
    element list, which would reach the real hardware. The plant is stopped when the test ends.
    """
    from dante.supervisor import control

    def start(elements: str, classes: str | os.PathLike[str] | None = None, settings: str = "") -> Console:
        folder: Path = tmp_path_factory.mktemp("plant").resolve()
        (folder / "plant.toml").write_text(f'name = "test"\n{textwrap.dedent(settings)}\n', encoding="utf-8")
        (folder / "elements.csv").write_text(textwrap.dedent(elements), encoding="utf-8")
        if classes is not None:
            shutil.copytree(classes, folder / "classes")
        stack.callback(control.launch(folder, tied=True).wait)
        stack.callback(control.take_down, folder)
        control.wait_until_alive(folder)
        return stack.enter_context(connect(folder))

    with contextlib.ExitStack() as stack:
        yield start
