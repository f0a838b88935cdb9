"""The clients of EPICS.

- `channel_access` calls libca, and `dbr` decodes its data. `pv_access` calls p4p, and `structures` decodes its data.
- `search` finds missing channels sooner than those libraries do. `conventions` has what their data share.
"""
