"""A stream of commands to elements that keep a journal, and the check that none ran twice or late."""

import collections
import itertools
import threading

from tests.harness import outcome, wait_for
from tests.system.journal import journal

_values = itertools.count(1)


class CommandStream:
    """Threads that keep setting elements to numbers that are never used again. `homes` has each element's plant."""

    def __init__(self, console, homes):
        self._console, self._homes = console, homes
        self._stopping = threading.Event()
        self.done = collections.defaultdict(list)
        self.failed = {}  # the error's code, and whether it had run when its sender was told
        self._threads = [threading.Thread(target=self._send, args=(name,)) for name in homes]

    def _send(self, name):
        while not self._stopping.wait(0.01):
            for value, ticket in [
                (value, self._console.send("SETT", name, value)) for value in itertools.islice(_values, 3)
            ]:
                if (code := outcome(ticket)) == "done":
                    self.done[name].append(value)
                else:
                    self.failed[name, value] = code, f"set {value}" in journal(self._homes[name], name)
                    self._stopping.wait(0.02)

    def wait_until_flowing(self):
        before = {name: len(self.done[name]) for name in self._homes}
        wait_for(
            lambda: all(len(self.done[name]) > count + 6 for name, count in before.items()), "commands that end well"
        )

    def wait_for_a_failure(self):
        before = len(self.failed)
        wait_for(lambda: len(self.failed) > before, "a command that fails")

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, failure, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        for name, home in self._homes.items() if failure is None else ():
            ran = collections.Counter(int(line[4:]) for line in journal(home, name) if line.startswith("set "))
            assert max(ran.values()) == 1, "a command ran twice"
            assert all(ran[value] for value in self.done[name]), "a command was done without having run"
            for (_, value), (code, had_run) in ((key, end) for key, end in self.failed.items() if key[0] == name):
                assert ran[value] == had_run, f"{value} ran after its sender was told {code}"
                assert code == "outcomeUnknown" or not had_run, f"{value} ran, and ended with {code}"
