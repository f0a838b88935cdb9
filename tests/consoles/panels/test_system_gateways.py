"""The gateways in the system view and the bar."""

import pytest

from tests.consoles.screen import button, choose, click, click_row
from tests.harness import frozen
from tests.outsiders import free_port


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def plant(make_module_plant, port):
    return make_module_plant("name,devil,address,min,max\nQUATM001,300,sim,-9,9\n", {}, f"[stars]\nport = {port}").up()


def test_the_system_view_lists_a_gateway_with_what_it_says_and_restarts_it(screen, port):
    panel = screen.open("system")
    screen.until(lambda: panel._remarks.text() == f"STARS: It listens on 127.0.0.1:{port}.")
    assert panel._cpus.texts(211).items() >= {"CPU": "STARS 211", "ALIVE": "Alive", "Loops/s": "", "Inbox": ""}.items()
    click_row(panel._cpus, 211)
    screen.until(button(panel, "Restart").isEnabled)
    click(button(panel, "Restart"))
    choose("Restart STARS 211")
    screen.until(lambda: "1 restart" in panel._cpus.texts(211)["Notes"] and panel._cpus.texts(211)["ALIVE"] == "Alive")


def test_the_bar_does_not_say_all_alive_while_a_gateway_is_dead(screen):
    panel, health = screen.open("system"), screen.window.bar.health
    with frozen(panel._statuses[211].pid):
        screen.until(lambda: health.text() == "✖ STARS 211 is Dead")
        screen.until(lambda: panel._remarks.text() == "STARS: Its process does not report.")
    screen.until(lambda: health.text() == "✓ All Alive")
