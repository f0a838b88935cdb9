"""The EPICS gateway: every field of the plant as a PV, over PVAccess."""
