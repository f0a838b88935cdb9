"""The alarms: their conditions, their state machine and their file."""
