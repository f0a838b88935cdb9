"""The messages that a console keeps."""

from dante.client import Message
from dante.consoles.state.message_history import MAX_MESSAGES, MessageHistory


def test_the_history_of_messages_is_bounded_and_counts_what_it_drops():
    history = MessageHistory()
    for number in (0, 0, *range(MAX_MESSAGES + 1)):
        history.add(Message(1.0, "error", 300, "deviceError", "DEVILcontrol", str(number), ""))
    assert (len(history.entries), history.dropped) == (MAX_MESSAGES, 3)
