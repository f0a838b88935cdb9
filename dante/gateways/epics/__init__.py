"""The EPICS gateway: every field of the plant as a PV, over PVAccess and Channel Access.

- `main`: starts the servers that the settings ask for.
- `pvs`: the table of PVs that both servers share. It makes a PV when a client asks for it, and follows its changes.
- `puts`: turns a put into a command, and answers it.
- `rights`: says who may put.
- `alarms`: gives each PV its alarm and its alarm limits, from the Logger.
- `pva`, `ca`: the server of each protocol.
"""
