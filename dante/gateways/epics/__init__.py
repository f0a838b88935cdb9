"""The EPICS gateway: every field of the plant as a PV, over PVAccess.

- `main`: configures and starts the server.
- `pvs`: makes a PV when a client asks for it, and posts its changes.
- `puts`: turns a put into a command, and answers it.
- `alarms`: gives each PV its alarm and its alarm limits, from the Logger.
- `normative_types`: converts channels and samples to EPICS's normative types.
"""
