"""Reads the pages of the manual, for the tests that run their examples."""

import re
import shlex
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def page_text(page):
    return (DOCS / f"{page}.md").read_text(encoding="utf-8")


def examples(language, *pages):
    """The fenced code blocks in this language, in the order in which the pages have them."""
    return [block for page in pages for block in re.findall(rf"```{language}\n(.*?)```", page_text(page), re.DOTALL)]


def run_commands(plant, block):
    """Run a block of `dante` commands, which must all succeed. Returns what they print."""
    return "".join(plant.printed(*shlex.split(line, comments=True)[1:]) for line in block.splitlines())
