"""A name, a pattern, a range, a group and a list of these mean the same in every command, file, right and panel."""

import json

import pytest

from dante.client.reading.reader import Reader
from dante.consoles.state.element_index import ElementIndex
from tests.harness import outcome, run, wait_for

ELEMENTS = """
name,devil,address,groups,slew,members,current.high
WGLE*001,300,sim,,1000,,1
WGLEX001,300,sim,,1000,,1
QUATM001,300,sim,quads,1000,,1
QUATM002,301,sim,Quads QF-1,1000,,1
QUATM003,301,sim,QF-1,1000,,1
"""
SUPPLIES = ["WGLE*001", "WGLEX001", "QUATM001", "QUATM002", "QUATM003"]
MEANINGS = {
    "wgle*001": ["WGLE*001"],
    "WGLE?001": ["WGLE*001", "WGLEX001"],
    "QUATM00[1,3]": ["QUATM001", "QUATM003"],
    "QUATM002..QUATM003": ["QUATM002", "QUATM003"],
    "QUADS": ["QUATM001", "QUATM002"],
    "qf-1,WGLEX001": ["QUATM002", "QUATM003", "WGLEX001"],
}
NUMBERS = {selection: number for number, selection in enumerate(MEANINGS)}
each_selection = pytest.mark.parametrize("selection", MEANINGS)


@pytest.fixture(scope="module")
def plant(make_module_plant):
    knobs = "".join(f'KNBTM00{number},300,,,,"{selection}:2",\n' for selection, number in NUMBERS.items())
    post_mortems = "".join(
        f'[post_mortem.of{number}]\nelements = ["{selection}"]\nbefore = 1\nafter = 0\n'
        for selection, number in NUMBERS.items()
    )
    trigger = '[post_mortem.trip]\nelements = ["QUA*"]\nalarms = ["qf-1.current:limit"]\nafter = 0\n'
    plant = make_module_plant(ELEMENTS + knobs, settings=post_mortems + trigger).up()
    console = plant.connect()
    for name in SUPPLIES:
        run(console, "SETT", name, 2)
        run(console, "RELE", name)
        # Alarms that the Logger finds in one pass have no order, and the first of a group triggers the post-mortem.
        wait_for(lambda name=name: name in [alarm.element for alarm in console.alarms()])
    assert len(console.alarms()) == len(SUPPLIES)
    return plant


@pytest.fixture(scope="module")
def console(plant):
    return plant.connect()


def logged(plant, selection):
    lines = plant.printed("log", "--element", selection, "--kind", "command", "--json").splitlines()
    return sorted({json.loads(line)["element"] for line in lines})


@each_selection
def test_a_selection_works_in_scripts_and_on_the_command_line(plant, console, selection):
    assert console.names(selection) == MEANINGS[selection]
    printed = json.loads(plant.printed("get", f"{selection}.current", "--json"))
    assert ([printed["name"]] if "name" in printed else list(printed)) == MEANINGS[selection]


@each_selection
def test_a_selection_works_in_the_log(plant, selection):
    assert logged(plant, selection) == MEANINGS[selection]


@each_selection
def test_a_selection_works_in_a_knob(console, selection):
    members = console.get(f"KNBTM00{NUMBERS[selection]}.members").upper()
    assert [term.partition(":")[0] for term in members.split()] == MEANINGS[selection]


@each_selection
def test_a_selection_works_in_a_post_mortem(plant, selection):
    plant.printed("post-mortem", "trigger", f"of{NUMBERS[selection]}")
    channels = json.loads(plant.printed("post-mortem", "show", "--json"))["channels"]
    assert sorted({channel.partition(".")[0] for channel in channels}) == MEANINGS[selection]


def test_a_selection_works_in_the_trigger_of_a_post_mortem(plant):
    def causes():
        return [
            event["cause"] for event in json.loads(plant.printed("post-mortem", "--json")) if event["name"] == "trip"
        ]

    assert "QUATM002.current:limit" in wait_for(causes)[0]


@each_selection
def test_a_selection_works_in_the_commands_for_alarms(plant, console, selection):
    plant.printed("alarms", "shelve", selection, "--until", "1h")
    try:
        assert sorted({alarm.element for alarm in console.alarms() if alarm.shelved_until}) == MEANINGS[selection]
    finally:
        plant.printed("alarms", "unshelve", "*")


@each_selection
def test_a_selection_works_in_the_filters_of_panels(plant, selection):
    catalogue = ElementIndex(Reader(plant.folder))
    assert sorted(catalogue.search(selection)) == MEANINGS[selection]
    matches = catalogue.text_filter(selection)
    assert sorted(name for name in SUPPLIES if matches("current is high", name)) == MEANINGS[selection]


def test_a_mistyped_word_in_a_list_is_named_and_nothing_is_selected(plant, console):
    assert console.names("quads,QUATM009") == []
    assert "There is no element QUATM009" in plant.cli("get", "quads,QUATM009.current", check=False).stderr
    assert "Did you mean quads?" in plant.cli("log", "--element", "quadz").stderr


def test_a_selection_works_in_rights_which_follow_a_reload_and_in_the_log_of_a_stopped_plant(make_plant):
    plant = make_plant(ELEMENTS)
    for selection, number in NUMBERS.items():
        plant.printed("user", "add", f"user{number}", "--elements", selection, input="open sesame\n")
    console = plant.up().connect()

    def allowed():
        by_caron = [name for name in SUPPLIES if outcome(console.send("STOP", name)) == "done"]
        assert by_caron == [name for name in SUPPLIES if console.may("STOP", name)]
        return sorted(by_caron)

    for selection, number in NUMBERS.items():
        console.login(f"user{number}", "open sesame")
        assert allowed() == MEANINGS[selection]
    plant.write("elements.csv", ELEMENTS.replace("Quads QF-1", "quads"))
    plant.reload()
    plant.wait_until_alive()
    assert allowed() == ["QUATM003", "WGLEX001"]
    plant.down()
    assert logged(plant, "quads") == ["QUATM001", "QUATM002"]
    plant.write("elements.csv", "name,devil,address\nCHHTM001,300,sim")
    assert logged(plant, "QUATM00[13]") == ["QUATM001", "QUATM003"]
