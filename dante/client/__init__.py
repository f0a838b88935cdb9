"""The console kernel without a screen: sending commands, reading records, receiving messages."""

from dante.client.commands.demands import Demand
from dante.client.commands.exchange import Message
from dante.client.commands.tickets import GroupTicket, Ticket
from dante.client.console import Console, connect
from dante.client.reading.history import History
from dante.client.reading.record import Record
from dante.client.reading.subscriptions import Subscription
from dante.client.reading.updates import Update
from dante.client.stop_command import stop
from dante.client.vector import Vector
from dante.mailbox.alarm_board import AlarmState

__all__ = [
    "AlarmState",
    "Console",
    "Demand",
    "GroupTicket",
    "History",
    "Message",
    "Record",
    "Subscription",
    "Ticket",
    "Update",
    "Vector",
    "connect",
    "stop",
]
