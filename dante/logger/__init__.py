"""The Logger, CPU 201: it keeps the logs, the archive and post-mortems, and raises the alarms."""
