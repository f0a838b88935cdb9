"""The processes of a running plant, and the map that they share.

- `plant_processes` runs CARON, the DEVILs, the Logger and the model of the machine.
- `linked_hosts` adds the link, for a plant on many hosts. `gateways` runs the gateways.
- `window_placement` lays out the map. `open_file_limit` lets a DEVIL open enough connections.
"""
