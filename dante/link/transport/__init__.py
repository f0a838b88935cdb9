"""How bytes travel between hosts: the NATS connection, the packet formats, sessions and clocks."""
