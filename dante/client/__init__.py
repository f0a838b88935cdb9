"""The console kernel without a screen: sending commands, reading records, receiving messages."""

from dante.client.console import Console, connect
from dante.client.exchange import Message, Ticket
from dante.client.record import Record
from dante.client.vector import Vector

__all__ = ["Console", "Message", "Record", "Ticket", "Vector", "connect"]
