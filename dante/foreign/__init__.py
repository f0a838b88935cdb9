"""Clients of other control systems, whose channels can be the readings of elements.

- `source` is the interface that every protocol's client has.
"""
