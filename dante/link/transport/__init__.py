"""How bytes travel between hosts, from the bottom up:

nats_client   speaks the NATS protocol to one server
connection    keeps a connection to one of the plant's servers, and explains why there is none
wire          the formats of the link's packets, and of the items in them
session       an ordered stream of items in each direction, which repeats what NATS loses
clocks        converts another host's times into this host's
tunnel        carries one CPU's mailboxes through a session
"""
