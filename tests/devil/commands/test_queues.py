"""The rules of the queues and of reservation, checked against a simple model."""

import itertools

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from dante import CommandError
from dante.devil.commands.queues import Command, CommandQueues, ElementQueue, Sender

PER_ELEMENT, PER_DEVIL = 3, 5
NAMES = st.sampled_from(["AAATM001", "BBBTM001"])
SENDERS = st.sampled_from([Sender(100, 1), Sender(101, 1), Sender(100, 2)])


class QueueRules(RuleBasedStateMachine):
    """Compares `CommandQueues` with a model that has, for each element, a plain list and the console that holds it."""

    def __init__(self):
        super().__init__()
        self.queues, self.numbers = CommandQueues(PER_ELEMENT, PER_DEVIL), itertools.count()
        self.element_queues = {name: ElementQueue(name) for name in ("AAATM001", "BBBTM001")}
        self.model = {name: [] for name in self.element_queues}
        self.holder = dict.fromkeys(self.element_queues)
        self.claims = {
            name: set() for name in self.element_queues
        }  # the commands that hold the element while they exist
        self.closed = set()

    def owner(self, name):
        claiming = [command.sender for command in self.model[name] if command in self.claims[name]]
        return claiming[0] if claiming else self.holder[name]

    @rule(name=NAMES, sender=SENDERS, service=st.sampled_from(["SETT", "SETT", "RELE"]))
    def submit(self, name, sender, service):
        if sender in self.closed:
            return
        command, modelled = Command(next(self.numbers), 1, sender, service=service), self.model[name]
        waiting = sum(len(commands[1:]) for commands in self.model.values())
        if self.owner(name) not in (None, sender):
            refusal = "elementReserved"
        elif modelled and (len(modelled) > PER_ELEMENT or waiting >= PER_DEVIL):
            refusal = "queueFull"
        else:
            assert self.queues.submit(self.element_queues[name], command, 0.0) == (not modelled)
            if self.owner(name) is None and modelled and modelled[0].sender == sender:
                self.claims[name].add(modelled[0])  # it has taken the element again, with its own command still running
            modelled.append(command)
            self.claims[name].add(command)
            return
        with pytest.raises(CommandError, match=refusal):
            self.queues.submit(self.element_queues[name], command, 0.0)

    @rule(name=NAMES, ran=st.booleans())
    def finish(self, name, ran):
        if modelled := self.model[name]:
            command = modelled.pop(0)
            if ran and command in self.claims[name] and command.sender not in self.closed:
                self.holder[name] = command.sender if command.service == "SETT" else None
            assert self.queues.finish(self.element_queues[name], ran) is (modelled[0] if modelled else None)

    @rule(name=NAMES)
    def stop(self, name):
        assert self.queues.drop_waiting(self.element_queues[name], lambda _: True) == self.model[name][1:]
        del self.model[name][1:]

    @rule(name=NAMES)
    def evict(self, name):
        assert self.queues.evict(self.element_queues[name]) == self.model[name][1:]
        del self.model[name][1:]
        self.holder[name], self.claims[name] = None, set()

    @rule(sender=SENDERS)
    def close(self, sender):
        self.closed.add(sender)
        for name, queue in self.element_queues.items():
            if queue.owner == sender:
                self.queues.close(queue)
                self.holder[name] = None

    @invariant()
    def agrees_with_the_model(self):
        for name, queue in self.element_queues.items():
            assert [command for command in (queue.running, *queue.waiting) if command] == self.model[name]
            assert queue.owner == self.owner(name)
            assert (name in self.queues.progress) == (queue.running is not None)
            assert (name in self.queues.reserved) == (queue.owner is not None)
        assert self.queues.waiting == sum(len(queue.waiting) for queue in self.element_queues.values()) <= PER_DEVIL


TestQueueRules = QueueRules.TestCase
