"""The manual's pictures of the console, and the tool that takes them."""

import re

from PySide6.QtGui import QImage

from tools.take_pictures import FILES, IMAGES, PANELS


def test_the_tool_takes_exactly_the_pictures_that_are_kept_and_that_the_manual_shows():
    docs = IMAGES.parent
    pages = [docs.parent / "README.md", *docs.rglob("*.md")]
    shown = {name for page in pages for name in re.findall(r"images/([\w-]+\.png)", page.read_text())}
    assert shown == set(FILES) == {path.name for path in IMAGES.glob("*.png")}


def test_each_picture_of_a_panel_has_the_size_that_the_tool_gives_it():
    sizes = {name: QImage(str(IMAGES / f"panel-{name}.png")).size().toTuple() for name in PANELS}
    assert sizes == {name: (width, height) for name, (_, width, height) in PANELS.items()}
