"""What the operators are told on the first day beside an IOC, and when that IOC stops."""

import pytest

import dante
from dante.operations import snapshot
from tests.foreign.servers import Ioc
from tests.harness import wait_for

COUNT = 12
RECORDS = "".join(f'record(ai, "T{number}") {{ field(VAL, "1") field(PINI, "YES") }}\n' for number in range(COUNT))
RECORDS += 'record(bo, "Reset") { }\nrecord(ai, "Gauge") { }\n'
ELEMENTS = "name,devil,class,address,type,value.high\nRESET,300,CHN,ca://Reset,int,\nGAUGE,300,CHN,ca://Gauge,,5\n"
ELEMENTS += "".join(f"T{number},300,CHN,ca://T{number},,\n" for number in range(COUNT))
SETTINGS = '[post_mortem.gone]\nelements = ["T1"]\nalarms = ["T1:lost"]\nbefore = 0.5\nafter = 0.1\n'


def test_an_unset_record_raises_no_alarm_and_the_loss_of_the_ioc_raises_one(make_plant, tmp_path, monkeypatch):
    with Ioc(tmp_path / "ioc", RECORDS) as ioc:
        for name, value in ioc.environment.items():
            monkeypatch.setenv(name, value)
        plant = make_plant(ELEMENTS, settings=SETTINGS).up()
        with dante.connect(plant.folder) as console:

            def alarms():
                return {alarm.name: alarm.active for alarm in console.alarms()}

            assert wait_for(alarms) == {"GAUGE:lost": True}  # its limit cannot be watched
            assert console.read("RESET").quality == "invalid"
            with pytest.raises(dante.DanteError, match="CHN has a setting only if its column writable is on"):
                snapshot(console)
            ioc.kill()
            wait_for(lambda: alarms() == {"GAUGE:lost": True, "DEVIL300.channels:lost": True}, "the outage")
            wait_for(lambda: "13 elements are disconnected" in plant.printed("post-mortem"), "the post-mortem")
            plant.printed("alarms", "ack", "DEVIL300.channels:lost")
            assert [alarm.name for alarm in console.alarms() if alarm.acknowledged] == ["DEVIL300.channels:lost"]
