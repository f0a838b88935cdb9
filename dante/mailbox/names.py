"""What an element's name may be, what it says about the element, and how it is written in a file's name."""

import re

MAX_NAME = 48  # characters
ELEMENT_NAME = re.compile(rf"[A-Z0-9][A-Z0-9_:/*-]{{0,{MAX_NAME - 1}}}")
NAME_RULE = f"a name has 1 to {MAX_NAME} characters of A-Z 0-9 _ - : / *, and begins with a letter or a digit"
# A name like QUATM001, which has the kind QUA, the location TM and the number 001.
STRUCTURED_NAME = re.compile(r"(?P<kind>[A-Z0-9][A-Z0-9*_]{2})(?P<location>[A-Z0-9*_]{2})(?P<number>[A-Z0-9*_]{3})")


def part_of_name(name: str, part: str) -> str:
    """The "kind", "location" or "number" in a name like QUATM001. It is empty for a name of any other form."""
    found = STRUCTURED_NAME.fullmatch(name)
    return found[part] if found else ""


def file_stem(name: str) -> str:
    """A name as a part of a file's name, with : and / escaped as in a URL. No two names give the same stem."""
    return name.replace("/", "%2F").replace(":", "%3A")
