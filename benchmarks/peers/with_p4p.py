"""p4p, as server and as client."""

import threading

from p4p.client.thread import Context
from p4p.nt import NTScalar
from p4p.server import Server
from p4p.server.thread import SharedPV

from benchmarks.peers import MANY, READY

_MANY_NAMES = [f"BENCH:value{number}" for number in range(MANY)]


def serve(_):
    variables = {name: SharedPV(nt=NTScalar("d"), initial=0.0) for name in ["BENCH:value", *_MANY_NAMES]}

    @variables["BENCH:value"].put
    def store(variable, operation):
        variable.post(operation.value())
        operation.done()

    with Server(providers=[variables]):
        print(READY)
        threading.Event().wait()


def connect(_):
    context, newest = Context("pva"), [0.0]
    monitor = context.monitor(_MANY_NAMES[0], lambda value: newest.__setitem__(0, value))
    return {
        "write": lambda value: context.put("BENCH:value", value, wait=True, get=False),
        "read": lambda: context.get("BENCH:value", timeout=20),
        "read many": lambda: context.get(_MANY_NAMES, timeout=20),
        "read cached": lambda: monitor and newest[0],
    }
