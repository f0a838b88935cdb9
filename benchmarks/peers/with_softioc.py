"""pythonSoftIOC with pyepics. Its channels stay connected, and the 1,000 reads are all in flight at once."""

import threading

from benchmarks.peers import MANY, READY


def serve(_):
    from softioc import asyncio_dispatcher, builder, softioc

    stored = [0.0]
    builder.SetDeviceName("BENCH")
    builder.aOut(
        "value",
        initial_value=0,
        blocking=True,
        always_update=True,
        on_update=lambda value: stored.__setitem__(0, value),
    )
    for number in range(MANY):
        builder.aIn(f"value{number}", initial_value=0)
    builder.LoadDatabase()
    softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
    print(READY)
    threading.Event().wait()


def connect(_):
    import epicscorelibs.path.pyepics  # noqa: F401 - it tells pyepics where libca is
    from epics import PV, ca

    plain, monitored = PV("BENCH:value", auto_monitor=False), PV("BENCH:value0", auto_monitor=True)
    channels = [ca.create_channel(f"BENCH:value{number}", auto_cb=False) for number in range(MANY)]
    assert plain.wait_for_connection(20)
    assert all(ca.connect_channel(channel, timeout=20) for channel in channels)

    def read_many():
        for channel in channels:
            ca.get(channel, wait=False)
        ca.flush_io()
        return [ca.get_complete(channel) for channel in channels]

    return {
        "write": lambda value: plain.put(value, wait=True),
        "read": lambda: plain.get(use_monitor=False),
        "read many": read_many,
        "read cached": monitored.get,
    }
