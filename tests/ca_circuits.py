"""A gateway's Channel Access ports, and single searches and requests to them, on 127.0.0.1 only."""

import contextlib
import os
import pwd
import socket

import caproto
from caproto import ChannelType

from tests.harness import WAIT_TIMEOUT
from tests.outsiders import free_port

ME = pwd.getpwuid(os.getuid()).pw_name


class Ports(contextlib.ExitStack):
    """A gateway's ports. The test holds the one for beacons, which also keeps libca from starting a repeater."""

    def __init__(self):
        super().__init__()
        self.ca, self.beacon, self.pva_search = free_port(), free_port(), free_port()
        self.beacons = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.beacons.bind(("127.0.0.1", self.beacon))
        self.beacons.settimeout(WAIT_TIMEOUT)

    def settings(self, more):
        ports = f"ca_port = {self.ca}\nca_beacon_port = {self.beacon}\nsearch_port = {self.pva_search}"
        return f'[epics]\nprefix = "T:"\nport = {free_port()}\n{ports}\n{more}\n'


class RawClient(contextlib.AbstractContextManager):
    """A circuit on which a test sends what it likes, and reads only when it likes."""

    def __init__(self, port, user=ME):
        self.socket = socket.create_connection(("127.0.0.1", port), WAIT_TIMEOUT)
        self._parser = caproto.VirtualCircuit(caproto.CLIENT, ("127.0.0.1", port), 0)
        self._received = []
        self.send(caproto.VersionRequest(0, 13), caproto.ClientNameRequest(user))

    def __exit__(self, *_):
        self.socket.close()

    def send(self, *requests):
        self.socket.sendall(b"".join(map(bytes, requests)))

    def next(self, kind):
        """The next message of this class. Those before it are dropped."""
        while True:
            while not self._received:
                data = self.socket.recv(1 << 20)
                assert data, "the gateway has closed the connection"
                self._received += self._parser.recv(data)[0]
            if isinstance(message := self._received.pop(0), kind):
                return message

    def channel(self, name):
        """Connect, and return the channel's id and its access rights."""
        self.send(caproto.CreateChanRequest(name, 7, 13))
        rights = self.next(caproto.AccessRightsResponse).access_rights
        return self.next(caproto.CreateChanResponse).sid, rights

    def put(self, sid, number):
        self.send(caproto.WriteNotifyRequest([number], ChannelType.DOUBLE, 1, sid, 1))
        return self.next(caproto.WriteNotifyResponse).status.name


def found(port, *names):
    """The names that a search finds. The last one must exist, so that an answer comes."""
    with socket.socket(type=socket.SOCK_DGRAM) as searches:
        searches.bind(("127.0.0.1", 0))
        searches.settimeout(WAIT_TIMEOUT)
        requests = [caproto.VersionRequest(0, 13), *(caproto.SearchRequest(n, i, 13) for i, n in enumerate(names))]
        searches.sendto(b"no search", ("127.0.0.1", port))
        searches.sendto(b"".join(map(bytes, requests)), ("127.0.0.1", port))
        _, *answers = caproto.Broadcaster(caproto.CLIENT).recv(*searches.recvfrom(1500))
    return [names[answer.cid] for answer in answers]
