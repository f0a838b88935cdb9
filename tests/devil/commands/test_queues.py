import itertools

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from dante import CommandError
from dante.devil.commands.queues import Command, CommandQueues, ElementQueue, Sender

PER_ELEMENT, IN_ALL = 3, 5
NAMES = st.sampled_from(["AAATM001", "BBBTM001"])
SENDERS = st.sampled_from([Sender(100, 1), Sender(101, 1), Sender(100, 2)])


class QueueRules(RuleBasedStateMachine):
    """Against a model that keeps, for each element, a plain list and who has had a command run."""

    def __init__(self):
        super().__init__()
        self.queues, self.numbers = CommandQueues(PER_ELEMENT, IN_ALL), itertools.count()
        self.lanes = {name: ElementQueue(name) for name in ("AAATM001", "BBBTM001")}
        self.model = {name: [] for name in self.lanes}
        self.holder = dict.fromkeys(self.lanes)
        self.claims = {name: set() for name in self.lanes}  # the commands that hold the element while they exist
        self.closed = set()

    def owner(self, name):
        claiming = [command.sender for command in self.model[name] if command in self.claims[name]]
        return claiming[0] if claiming else self.holder[name]

    @rule(name=NAMES, sender=SENDERS, service=st.sampled_from(["SETT", "SETT", "RELE"]))
    def submit(self, name, sender, service):
        if sender in self.closed:
            return
        command, queue = Command(next(self.numbers), 1, sender, service=service), self.model[name]
        waiting = sum(len(each[1:]) for each in self.model.values())
        if self.owner(name) not in (None, sender):
            refusal = "elementReserved"
        elif queue and (len(queue) > PER_ELEMENT or waiting >= IN_ALL):
            refusal = "queueFull"
        else:
            assert self.queues.submit(self.lanes[name], command, 0.0) == (not queue)
            if self.owner(name) is None and queue and queue[0].sender == sender:
                self.claims[name].add(queue[0])  # it has taken the element again, with its own command still running
            queue.append(command)
            self.claims[name].add(command)
            return
        with pytest.raises(CommandError, match=refusal):
            self.queues.submit(self.lanes[name], command, 0.0)

    @rule(name=NAMES, ran=st.booleans())
    def finish(self, name, ran):
        if queue := self.model[name]:
            command = queue.pop(0)
            if ran and command in self.claims[name] and command.sender not in self.closed:
                self.holder[name] = command.sender if command.service == "SETT" else None
            assert self.queues.finish(self.lanes[name], ran) is (queue[0] if queue else None)

    @rule(name=NAMES)
    def stop(self, name):
        assert self.queues.drop_waiting(self.lanes[name], lambda _: True) == self.model[name][1:]
        del self.model[name][1:]

    @rule(name=NAMES)
    def evict(self, name):
        assert self.queues.evict(self.lanes[name]) == self.model[name][1:]
        del self.model[name][1:]
        self.holder[name], self.claims[name] = None, set()

    @rule(sender=SENDERS)
    def close(self, sender):
        self.closed.add(sender)
        for name, lane in self.lanes.items():
            if lane.owner == sender:
                self.queues.close(lane)
                self.holder[name] = None

    @invariant()
    def agrees_with_the_model(self):
        for name, lane in self.lanes.items():
            assert [each for each in (lane.running, *lane.waiting) if each] == self.model[name]
            assert lane.owner == self.owner(name)
            assert (name in self.queues.progress) == (lane.running is not None)
            assert (name in self.queues.reserved) == (lane.owner is not None)
        assert self.queues.waiting == sum(len(lane.waiting) for lane in self.lanes.values()) <= IN_ALL


TestQueueRules = QueueRules.TestCase
