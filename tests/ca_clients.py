"""Real Channel Access clients in a process of their own. It runs each line of its input, and prints the result as JSON.

libca reads its addresses from the environment only once, so it cannot run in the tests' process.
"""

import json
import sys
import traceback

import caproto.sync.client
import epics
import numpy
import ophyd
from caproto import ChannelType  # noqa: F401  (for the lines that it runs)
from caproto.threading.client import Context  # noqa: F401

TIMEOUT = 30
ophyd.EpicsSignal.set_defaults(timeout=TIMEOUT, connection_timeout=TIMEOUT)
events, outcomes = {}, {}


def pv(name):
    """A connected PV of pyepics that reads from the server each time."""
    found = epics.get_pv(name, auto_monitor=False)
    assert found.wait_for_connection(TIMEOUT), f"{name} does not connect"
    return found


def get(name, **options):
    return pv(name).get(use_monitor=False, timeout=TIMEOUT, **options)


def described(name, form="ctrl", **options):
    return pv(name).get_with_metadata(form=form, use_monitor=False, timeout=TIMEOUT, **options)


def watch(name, mask=epics.dbr.DBE_VALUE | epics.dbr.DBE_ALARM, form="time", _subscriptions=[]):  # noqa: B006
    """Collect a PV's events in `events[name]`."""
    seen = events[name] = []

    def collect(chid, **event):
        seen.append(event)

    forms = {"use_time": form == "time", "use_ctrl": form == "ctrl"}
    _subscriptions.append(epics.ca.create_subscription(pv(name).chid, mask=mask, callback=collect, **forms))


def put_callback(name, value, key, _callbacks=[]):  # noqa: B006
    """Start libca's put with a callback. Its status, which pyepics does not pass on, goes into `outcomes[key]`."""

    def ended(arguments):
        outcomes[key] = epics.ca.message(arguments.status)

    _callbacks.append(epics.dbr.make_callback(ended, epics.dbr.event_handler_args))
    data = (epics.dbr.double_t * 1)(value)
    assert epics.ca.libca.ca_array_put_callback(epics.dbr.DOUBLE, 1, pv(name).chid, data, _callbacks[-1], None) == 1
    epics.ca.flush_io()


def read(name, **options):
    """Read with caproto's client."""
    return caproto.sync.client.read(name, timeout=TIMEOUT, repeater=False, **options)


def write(name, data, **options):
    """Put with caproto's client, and return the status of its callback."""
    return caproto.sync.client.write(name, data, notify=True, timeout=TIMEOUT, repeater=False, **options).status.name


def _plain(value):
    if isinstance(value, numpy.ndarray | numpy.generic):
        return value.tolist()
    return value.decode() if isinstance(value, bytes) else repr(value)


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        try:
            answer = {"value": eval(line)}
        except Exception:
            answer = {"error": traceback.format_exc()}
        print(json.dumps(answer, default=_plain), file=answers, flush=True)
