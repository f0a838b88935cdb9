"""A program written against a release keeps working: things may be added to the surface, and nothing else changes."""

import json

import pytest

from tests.released import surface

RELEASED = json.loads((surface.HERE / "surface.json").read_text())
# Signatures that differ from the release's, each with the reason why no released call changes its result.
EXCEPTIONS = {
    # The release ignored `success`, so a halted move always failed. A bare stop() keeps that only with this default.
    "dante.gateways.bluesky.Device.stop": ["self", "success=False"],
}
RELEASED["signatures"] |= EXCEPTIONS


def takes_every_call_of(released, present):
    """Can a function with the `present` parameters be called in each way that the `released` ones allow?"""

    def split(parameters):
        star = next((at for at, word in enumerate(parameters) if word.startswith("*")), len(parameters))
        return parameters[:star], set(parameters[star:]) - {"*"}

    def covers(old, new):
        return new == old or new.startswith(f"{old}=")

    (old_ordered, old_named), (new_ordered, new_named) = split(released), split(present)
    added = new_ordered[len(old_ordered) :]
    takes_any_number = any(word.startswith("*") and not word.startswith("**") for word in old_named)
    by_name = new_named | set(added)
    return (
        len(new_ordered) >= len(old_ordered)
        and all(map(covers, old_ordered, new_ordered))
        and not (added and takes_any_number)
        and all(any(covers(old, new) for new in by_name) for old in old_named)
        and all("=" in new or new.startswith("*") for new in by_name - old_named)
    )


@pytest.fixture(scope="module")
def present():
    return surface.describe()


@pytest.mark.parametrize("part", RELEASED)
def test_what_was_released_is_still_there(part, present):
    def holds(was, now):
        return takes_every_call_of(was, now) if isinstance(was, list) and isinstance(now, list) else was == now

    now = present[part]
    broken = {
        name: (was, now.get(name, "gone"))
        for name, was in RELEASED[part].items()
        if name not in now or not holds(was, now[name])
    }
    assert broken == {}


def test_no_new_setting_is_required(present):
    required = {name for name, default in present["settings"].items() if default == "required"}
    sections = {name.rpartition(".")[0] for name in RELEASED["settings"]}
    assert {name for name in required - RELEASED["settings"].keys() if name.rpartition(".")[0] in sections} == set()


@pytest.mark.parametrize(
    ("present", "holds"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 * e=4 c=2", True),
        ("a b=1 c=2", True),
        ("a b=2 * c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("x b=1 * c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(present, holds):
    assert takes_every_call_of(["a", "b=1", "*", "c=2"], present.split()) is holds
