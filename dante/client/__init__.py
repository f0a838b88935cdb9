"""The console kernel without a screen: sending commands, reading records, receiving messages."""

from dante.client.changes import Update
from dante.client.console import Console, connect
from dante.client.demand import Demand
from dante.client.exchange import Message
from dante.client.history import History
from dante.client.record import Record
from dante.client.stop_command import stop
from dante.client.subscriptions import Subscription
from dante.client.tickets import GroupTicket, Ticket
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
