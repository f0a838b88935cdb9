"""CARON in this process, on a clock that the test turns, between consoles and DEVILs that the test plays."""

import itertools
import os

import pytest

from dante.caron.loop import Caron
from dante.mailbox.central import Directory, WindowPlace
from dante.mailbox.layouts import MIB
from dante.mailbox.locks import claim
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import COMMAND, DONE, HELLO, pack_frame, parse_notice, read_frame

_numbers = itertools.count(1)


class FakeConsole:
    def __init__(self, rig, number):
        self.rig, self.number, self.incarnation = rig, number, next(_numbers)
        self.mailboxes = rig.central.slot(number)
        self.descriptor = rig.file.reopen()
        assert claim(self.descriptor, rig.central.slot_offset(number))
        self.say(HELLO)

    def say(self, kind, text=b"", ticket=0):
        message = pack_frame(kind, 0, self.number, self.incarnation, ticket, self.rig.central.term.load(), text=text)
        return self.mailboxes.up.put(message)

    def send(self, text):
        """The ticket, or None if the mailbox is full."""
        ticket = next(_numbers)
        return ticket if self.say(COMMAND, f"{self.number} {text}".encode(), ticket) else None

    def received(self):
        """(ticket, DONE or the code) of each new message."""
        frames = map(read_frame, iter(self.mailboxes.down.get, None))
        return [(frame.ticket, "DONE" if frame.kind == DONE else parse_notice(frame.text).code) for frame in frames]

    def codes(self):
        return [code for _, code in self.received()]

    def die(self):
        os.close(self.descriptor)
        self.rig.beating.discard(self)
        self.rig.consoles.remove(self)


class FakeDevil:
    def __init__(self, rig, place):
        self.rig, self.place, self.mailboxes = rig, place, rig.file.window(place)

    def boot(self):
        if self.mailboxes.is_blank():
            self.mailboxes.initialise()
        self.mailboxes.incarnation.store(next(_numbers))
        self.mailboxes.beat.store(1)

    def received(self, kind=COMMAND):
        frames = map(read_frame, iter(self.mailboxes.down.get, None))
        return [frame for frame in frames if frame.kind == kind]

    def finish(self, frame):
        assert self.mailboxes.up.put(pack_frame(DONE, ticket=frame.ticket, text=b"DONE 300 100"))

    def finish_all(self):
        commands = self.received()
        for frame in commands:
            self.finish(frame)
        return [frame.text.decode() for frame in commands]


class Rig:
    def __init__(self, path):
        self.file = MapFile.create(path, "rig", 3.0, 4 * MIB, elements=2)
        self.file.grow(path, 10 * MIB)
        self.central, self.now, self.beating, self.consoles = self.file.central, 1000.0, set(), []
        self.devils = {
            cpu: FakeDevil(self, WindowPlace(cpu, (4 + 3 * (cpu - 300)) * MIB, 3 * MIB, 1)) for cpu in (300, 301)
        }
        self.publish()
        self.restart_caron()

    def publish(self):
        places = {cpu: devil.place for cpu, devil in self.devils.items()}
        self.central.publish_directory(Directory(places, {"QUATM001": 300, "CHHTM001": 301}))

    def restart_caron(self):
        self.caron = Caron(self.file, self.now)

    def settle(self):
        while self.caron.step(self.now):
            pass

    def run_for(self, seconds):
        for _ in range(round(seconds * 4)):
            self.now += 0.25
            for cpu in self.beating:
                cpu.mailboxes.counter.store(next(_numbers))
            self.settle()

    def console(self, number):
        self.consoles.append(console := FakeConsole(self, number))
        self.beating.add(console)
        self.settle()
        for attached in self.consoles:
            attached.received()
        return console

    def start_devils(self):
        for devil in self.devils.values():
            devil.boot()
            self.beating.add(devil)
        self.run_for(0.5)

    def state(self, cpu):
        return self.central.status(cpu).state


@pytest.fixture
def cold(tmp_path):
    rig = Rig(tmp_path / "map")
    yield rig
    for console in list(rig.consoles):
        console.die()


@pytest.fixture
def rig(cold):
    cold.start_devils()
    return cold
