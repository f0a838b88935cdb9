"""The client of Tango.

- `client` follows attributes, with calls that do not block. `connections` makes the calls that do.
- `attributes` decodes an attribute's address, configuration and values.
"""
