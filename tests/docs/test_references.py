"""The links and the source paths that the site's build does not check."""

import ast
import re
from pathlib import Path

import pytest
from markdown.extensions.toc import slugify

ROOT = Path(__file__).parents[2]
TOP_PAGES = sorted(ROOT.glob("*.md"))
# In the pages for users, a path like `tests/` means a folder of their own plant.
DESIGN_PAGES = ["architecture.md", "glossary.md", "hosts-scale.md", "performance.md", "reliability.md"]
PAGES = [*TOP_PAGES, *(ROOT / "docs" / name for name in DESIGN_PAGES)]
# A path in backticks, perhaps with a definition in that file: `dante/client/console.py::Console.send`.
SOURCE_PATH = re.compile(r"`((?:benchmarks|chaos|dante|docs|tests|tools)/[\w./-]*)(?:::([\w.]+))?`")


def prose(page):
    """A page's text without its fenced code."""
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    return {slugify(heading, "-") for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)}


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\((?!https?://)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


def definitions(node, prefix=""):
    """The dotted names of the classes, functions, methods and variables that a module or a class defines."""
    for statement in node.body:
        if isinstance(statement, ast.ClassDef):
            yield from definitions(statement, f"{prefix}{statement.name}.")
        if isinstance(statement, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            yield prefix + statement.name
        elif isinstance(statement, ast.Assign):
            yield from (prefix + ast.unparse(target) for target in statement.targets)
        elif isinstance(statement, ast.AnnAssign):
            yield prefix + ast.unparse(statement.target)


def missing_sources(page):
    missing = []
    for path, name in SOURCE_PATH.findall(prose(page)):
        if not (ROOT / path).exists():
            missing.append(path)
        elif name and name not in definitions(ast.parse((ROOT / path).read_bytes())):
            missing.append(name)
    return missing


@pytest.mark.parametrize("page", TOP_PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_outside_the_site_lead_somewhere(page):
    assert broken_links(page) == []


def test_the_source_files_and_functions_that_the_pages_name_exist():
    assert {page.name: missing for page in PAGES if (missing := missing_sources(page))} == {}


def test_the_checks_find_what_is_broken_and_nothing_else(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `title`\n[a](page.md) [b](#a-title) [c](gone.md) [d](page.md#gone)\n"
        "`dante/errors.py::CommandError.__str__` `dante/errors.py::CommandError.gone` `dante/` `dante/gone.py`"
    )
    assert broken_links(page) == ["gone.md", "page.md#gone"]
    assert missing_sources(page) == ["CommandError.gone", "dante/gone.py"]
