"""Checking a plant's files, and the configuration that results from that.

- `plant_config` has `PlantConfig`, and `read_config`, which runs the check in a process of its own.
- `check` is that check. `warnings` finds what is allowed but is almost surely a mistake.
- `hosts` checks how the DEVILs are assigned to hosts, and takes out the part that one host runs.
- `gateway_loops` finds the PVs that the EPICS gateway must not serve, because the plant itself is bound to them.
"""
