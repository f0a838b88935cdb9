"""Elements that are bound to a real Tango device and to a STARS node."""

from tests.foreign.tango_device import TangoServer
from tests.foreign.test_conformance import StarsBench
from tests.harness import error_of, run, wait_for


def test_a_tango_device_s_attributes_are_read_written_and_judged(make_plant, tmp_path):
    with TangoServer(tmp_path) as server:
        elements = f"""
            name,devil,class,address,writable,setpoint.channel,delay.channel,state.channel
            KICKER,300,KCK,tango://{server.name("")},on,number,whole,State
        """
        console = make_plant(elements).up().connect()
        wait_for(lambda: console.get("KICKER.state") == "standby", "the device's state")
        run(console, "SETT", "KICKER", 12.5)
        assert (server.get("number"), console.get("KICKER.setpoint"), console.get("KICKER.max")) == (12.5, 12.5, 100)
        assert error_of(console.send("SETT", "KICKER", 101)).code == "outOfLimits"
        refused = error_of(console.send("DELY", "KICKER", 13))
        assert (refused.code, "13 is not allowed" in refused.detail) == ("deviceError", True)
        server.put("quality", "ATTR_ALARM")
        wait_for(lambda: [alarm.name for alarm in console.alarms()] == ["KICKER.setpoint:source"], "the alarm")
        server.kill()
        wait_for(lambda: "is disconnected" in console.read("KICKER").quality_reason, "the loss")


def test_a_stars_node_s_values_are_read_and_a_write_is_stopped(make_plant, tmp_path):
    with StarsBench(tmp_path) as node:
        elements = f"""
            name,devil,class,address,writable,value.channel,note.channel,note.type,note.service,stop.channel
            STAGE,300,CHN,stars://{node.name("")},on,gated,text,str,NOTE,gated/Stop
        """
        plant = make_plant(elements)
        plant.write("stars/logins/reader1.key", (node.folder / "stars/reader1.key").read_text())
        console = plant.up().connect()
        wait_for(lambda: console.get("STAGE.note") == "ready", "the node's values")
        run(console, "NOTE", "STAGE", "moving")
        run(console, "SETT", "STAGE", 2.5)
        assert (node.get("text"), node.get("gated"), console.get("STAGE.value")) == ("moving", 2.5, 2.5)
        node.put("gate", 0)
        move = console.send("SETT", "STAGE", 4)
        wait_for(lambda: node.get("gated") == 4, "the start of the move")
        run(console, "STOP", "STAGE")
        assert error_of(move).code == "stopped"
        assert not node.connect().read("BENTM001").busy
