"""A real Tango device and a real Tango database, on 127.0.0.1."""

import contextlib
import time

from tests.foreign.servers import ServerProcess, answer_requests
from tests.harness import wait_for
from tests.outsiders import free_port

DEVICE = "test/bench/1"


class TangoServer(ServerProcess):
    """Serves one device. `name(attribute)` is a channel's name, and `put` and `get` reach the values inside it.

    `number`, `whole`, `text`, `wave` and `mode` can be written, and only `pushed` has change events. A write to `gated`
    ends when `gate` is put to 1. `quality` is that of `number`, and `fault` makes reading and writing that fail.
    With a `database`, it has another port after each start.
    """

    def __init__(self, folder, database=None):
        self.port, self._database = "" if database else free_port(), database
        super().__init__(folder, serve_device, self.port, environment={"TANGO_HOST": database.host} if database else {})

    def name(self, attribute):
        if self._database:
            return f"{self._database.host}/{DEVICE}/{attribute}"
        return f"127.0.0.1:{self.port}/{DEVICE}/{attribute}#dbase=no"


class TangoDatabase(ServerProcess):
    """PyTango's own database server. `define_device` waits until it serves."""

    def __init__(self, folder):
        self.host = f"127.0.0.1:{free_port()}"
        environment = {"TANGO_HOST": self.host, "PYTANGO_DATABASE_NAME": str(folder / "tango.db")}
        super().__init__(folder, serve_database, environment=environment)

    def define_device(self):
        import tango

        device = tango.DbDevInfo()
        device.name, device._class, device.server = DEVICE, "Bench", "Bench/bench"

        def is_defined():
            with contextlib.suppress(tango.DevFailed):
                tango.Database(*self.host.split(":")).add_device(device)
                return True

        wait_for(is_defined, "the database")


def serve_database():
    import threading

    from tango.databaseds.database import main

    threading.Thread(target=answer_requests).start()
    main(["2"])  # it takes its address from TANGO_HOST


def serve_device(port):
    import threading

    import tango
    from tango.server import Device, attribute

    values = {"number": 1.5, "whole": 3, "text": "ready", "wave": [1.0, 2.0], "mode": 1, "pushed": 0.0, "gated": 0.0}
    values |= {"gate": 1, "quality": "ATTR_VALID", "fault": "", "pushed reads": 0, "writes": 0}

    def stored(name, **options):
        def read(self):
            if name == "number" and values["fault"]:
                tango.Except.throw_exception("Fault", values["fault"], "read")
            values["pushed reads"] += name == "pushed"
            return values[name], time.time(), tango.AttrQuality[values["quality"] if name == "number" else "ATTR_VALID"]

        def write(self, value):
            if value is not None and name == "whole" and value == 13:
                tango.Except.throw_exception("Unlucky", "13 is not allowed", "write")
            values["writes"] += 1
            values[name] = value.tolist() if hasattr(value, "tolist") else value
            while name == "gated" and not values["gate"]:
                time.sleep(0.01)

        return attribute(name=name, fget=read, fset=write, access=tango.AttrWriteType.READ_WRITE, **options)

    class Bench(Device):
        number = stored("number", dtype=float, unit="mA", format="%8.3f", min_value=-10, max_value=100, doc="A number")
        whole = stored("whole", dtype="int16")
        text = stored("text", dtype=str)
        wave = stored("wave", dtype=(float,), max_dim_x=4)
        mode = stored("mode", dtype=tango.DevEnum, enum_labels=["off", "on"])
        pushed = stored("pushed", dtype=float)
        gated = stored("gated", dtype=float)
        image = attribute(dtype=((int,),), max_dim_x=2, max_dim_y=2, fget=lambda self: [[1, 2], [3, 4]])
        encoded = attribute(dtype=tango.DevEncoded, fget=lambda self: ("raw", b"x"))

        def init_device(self):
            super().init_device()
            self.set_state(tango.DevState.STANDBY)
            self.set_change_event("pushed", True, False)

    def put(name, value):
        device = tango.Util.instance().get_device_by_name(DEVICE)
        if name == "number.unit":
            number = device.get_device_attr().get_attr_by_name("number")
            properties = number.get_properties()
            properties.unit = value
            number.set_properties(properties)
        values[name] = value
        if name == "pushed":
            device.push_change_event(name, value)

    def answer():
        with tango.EnsureOmniThread():
            answer_requests(put=put, get=values.get)

    arguments = ["bench", *(("-nodb", "-dlist", DEVICE) if port else ()), "-ORBendPoint", f"giop:tcp:127.0.0.1:{port}"]
    Bench.run_server(arguments, post_init_callback=threading.Thread(target=answer).start)
