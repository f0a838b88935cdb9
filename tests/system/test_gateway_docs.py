"""The examples on the gateways' pages."""

import tomllib

import pytest

from dante.plant.settings import Settings
from tests.manual import examples, page_text
from tests.outsiders import SCOPE, Sql, Stars, free_port, magnets


@pytest.mark.parametrize("page", ["stars", "epics", "sql"])
def test_each_page_switches_its_gateway_on_and_lists_every_setting(page):
    section = getattr(Settings(name="x", **tomllib.loads(examples("toml", page)[0])), page)
    assert [name for name in type(section).model_fields if f"`{name}`" not in page_text(page)] == []


def test_the_examples_run_as_shown(make_plant, postgres):
    port, store = free_port(), postgres.new_database()
    settings = f'[stars]\nport = {port}\n[logger]\nstore = "{store}"\n[sql]\nexpire_after = 30'
    plant = make_plant(magnets(1) + "OSCTM001,300,,,,,\n", {"scope": SCOPE}, settings).up()
    lines = examples("text", "stars")[0].splitlines()
    with Stars(plant, port) as stars:
        term = stars.login("term1")
        assert [term.ask(line) for line in lines[::2]] == lines[1::2]
        assert term.result("dante.QUATM001", "RELE") == "Ok:"
    with Sql(store, "anna") as anna:
        anna.connection.execute(examples("sql", "sql")[0])
        assert [anna.outcome(request) for request in (1, 2)] == [("done", None)] * 2
