"""The client of STARS, and the parts of the protocol that it shares with the STARS gateway.

- `client` follows the values of other nodes. `hub` keeps its connection to their server. `replies` reads their text.
- `protocol` splits bytes into lines, and parses a line. `login` answers a server's challenge, from `keys`.
"""
