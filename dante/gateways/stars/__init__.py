"""The STARS gateway: a server for KEK's text protocol, and the plant as one of its nodes."""
