"""Element classes whose hardware is a journal on disk, and whose commands last until the test lets them end."""

from tests.harness import wait_for

CLASSES = {
    "journal": """
    import sys
    import time
    from pathlib import Path

    from dante import DeviceError, Element, Reading, RefusedError, service


    def allowed(word):
        return Path(f"allow-{word}").exists()


    class Journal(Element, code="JRN", period=0.05):
        value = Reading(float, unit="V")
        reads = Reading(int)

        def __init__(self):
            self.held = 0.0

        def control(self):
            if allowed(f"failure-{self.name}"):
                raise DeviceError("the cable is out")
            while allowed(f"hang-{self.name}"):
                time.sleep(0.01)
            self.value = self.held
            self.reads += 1

        def note(self, text):
            with open("journal", "a") as file:
                file.write(f"{self.name} {text}\\n")

        @service("SETT", sets="value")
        def store(self, value: float):
            self.note(f"set {value:g}")
            self.held = round(value, 1)

        @service("LONG")
        def long(self, word: str):
            self.note(f"start {word}")
            try:
                while not allowed(word):
                    yield 0.5
                self.note(f"end {word}")
            except GeneratorExit:
                self.note(f"halt {word}")
                raise

        @service("CALL")
        def blocking_call(self, word: str):
            self.note(f"start {word}")
            while not allowed(word):
                time.sleep(0.01)

        @service("STAL", stall=0.3)
        def stall(self):
            try:
                while True:
                    yield 0.1
            finally:
                self.note("halt stall")

        @service("FAIL")
        def fail(self, how: str):
            if how == "refuse":
                raise RefusedError("the door is open")
            if how == "exit":
                sys.exit(1)
            yield
            raise DeviceError("no <b>good</b>\\nat all", code="ovenOpen") if how == "own" else ValueError("a bug")


    class Blocking(Journal, code="BLK", blocking=True):
        pass
    """
}
QUICK_TIMEOUT = "[alive]\ntimeout = 2.0\n"


def journal(plant, name):
    path = plant.folder / "journal"
    lines = path.read_text().splitlines() if path.exists() else []
    return [line[9:] for line in lines if line.startswith(name)]


def allow(plant, word):
    path = plant.folder / f"allow-{word}"
    path.touch()
    return path


def begin(plant, console, name, word, service="LONG"):
    """A command that is under way when this returns."""
    ticket = console.send(service, name, word)
    wait_for(lambda: f"start {word}" in journal(plant, name), f"the start of {word}")
    return ticket
