"""Bare monitor clients, which only keep each PV's value and count its updates: python -m benchmarks.monitors NAME PV...

A client prints a line when every PV has a value. After that it answers each line of input with its count of updates.
"""

import asyncio
import ctypes
import queue
import sys
import threading
from functools import partial


def with_libca(names, on_value):
    """Through the declarations of epicscorelibs, as DANTE calls it, with no layer in between."""
    from epicscorelibs.ca import cadef

    time_double, value_at = 20, 16  # DBR_TIME_DOUBLE, and the offset of its value

    @cadef.event_handler
    def on_event(event):
        on_value(event.usr, ctypes.c_double.from_address(event.raw_dbr + value_at).value)

    @cadef.connection_handler
    def on_connection(event):
        name, subscription = cadef.ca_puser(event.chid), ctypes.byref(ctypes.c_void_p())
        cadef.ca_create_subscription(time_double, 1, event.chid, cadef.DBE_VALUE, on_event, name, subscription)
        cadef.ca_flush_io()

    cadef.ca_context_create(True)
    for name in names:
        cadef.ca_create_channel(name, on_connection, name, 0, ctypes.byref(ctypes.c_void_p()))
    cadef.ca_flush_io()
    return on_event, on_connection


def with_aioca(names, on_value):
    """The usual client in Python that is built on those same declarations."""
    import aioca

    async def subscribe():
        options = {"format": aioca.FORMAT_TIME, "all_updates": True}
        return aioca.camonitor(names, lambda value, index: on_value(names[index], value), **options)

    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return asyncio.run_coroutine_threadsafe(subscribe(), loop).result()


def with_p4p(names, on_value):
    """Through the layer of p4p that DANTE calls. The threaded client above it can miss a first update for good."""
    from p4p.client.raw import Context

    context, pending = Context("pva", useenv=True, nt=False), queue.SimpleQueue()
    subscriptions = {name: context.monitor(name, partial(pending.put, name)) for name in names}

    def take_updates():
        for name in iter(pending.get, None):
            while (update := subscriptions[name].pop()) is not None:
                if not isinstance(update, Exception):
                    on_value(name, update["value"])

    threading.Thread(target=take_updates, daemon=True).start()
    return context


def main(client, *names):
    values, updates, complete = {}, 0, threading.Event()

    def on_value(name, value):
        nonlocal updates
        updates += 1
        values[name] = value
        if len(values) == len(names) and not complete.is_set():
            complete.set()

    _kept_alive = globals()[f"with_{client}"](list(names), on_value)
    assert complete.wait(60), f"only {len(values):,} PVs have connected"
    print("connected", flush=True)
    for _ in sys.stdin:
        print(updates, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
