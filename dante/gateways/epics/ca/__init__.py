"""The Channel Access server.

- `server`: opens the ports, answers searches and sends beacons.
- `circuit`: serves one client's connection.
- `values`: what a PV and its fields, such as `.EGU`, are in Channel Access's terms.
- `dbr`: converts those values to and from the data type that a client asks for.

caproto encodes and decodes the messages. Its own server is not used, because that takes its addresses from the
environment, and can neither disconnect one channel nor change a client's access rights.
"""
