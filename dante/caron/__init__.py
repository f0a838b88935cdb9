"""CARON, CPU 200: it routes commands, stamps and logs every message, and decides which CPUs are alive.

loop             the main loop
commands         from consoles to DEVILs: logging, checking and routing each command
reports          from DEVILs to consoles: the ends of commands, errors and warnings
rights           who may send which command
command_groups   commands that fail together, such as those of a synchronous ramp
alive_check      follows each CPU's ALIVE counter, and acts on each change of its state
alive_rules      the table of those changes
terms            terms and leases, which keep a command from starting late
dispatcher       chooses which mailboxes are read, and writes CARON's messages and logs
peers            CARON's end of one console's or one DEVIL's mailboxes
throttle         slows a flood of messages to what the Logger can store
"""
