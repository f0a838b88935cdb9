"""The rules of a STARS server: logins, routing, events and the System commands. It touches no socket."""

import hmac
import logging
import time
from collections import Counter
from collections.abc import Callable
from typing import Protocol

from dante.errors import PlantError
from dante.foreign.stars.keys import MAX_NAME
from dante.foreign.stars.protocol import NAME, SYSTEM, StarsMessage, node_of, parse_line, split_words
from dante.gateways.stars.config import PeerHost, StarsConfig
from dante.mailbox.messages import printable

_log = logging.getLogger(__name__)
DEBUGGER = "Debugger"
MAX_SUBSCRIPTIONS = 20_000
_FIXED_ANSWERS = {
    "hello": "Nice to meet you.",
    "help": "flgon flgoff loadaliases listaliases loadpermission loadreconnectablepermission listnodes gettime hello "
    "getversion disconnect",
    "getversion": "Version: 2 Revision: 1.1 Date: 2010-01-19 02:43:50 ",
}


class StarsPeer(Protocol):
    """The connection to one client, as the router uses it. Its `close` must call the router's `leave`."""

    def write(self, line: str) -> None: ...

    def close(self) -> None: ...


class BuiltInNode(Protocol):
    """The node that runs in the server's own process. Unlike other nodes, it is told who really sent a command."""

    name: str

    def command(self, login: str, message: StarsMessage) -> None: ...

    def session(self, login: str, begins: bool) -> None: ...

    def follow(self, name: str, wanted: bool) -> None: ...


class StarsRouter:
    """Logs nodes in, passes their messages on, keeps their subscriptions, and answers the System commands.

    The constructor raises PlantError if one of the lists in `stars/` is damaged.
    """

    def __init__(self, config: StarsConfig, built_in: BuiltInNode) -> None:
        self._config = config
        self._built_in = built_in
        self._nodes: dict[str, StarsPeer] = {}
        # login -> subscriber -> followed names. The login that asks owns a subscription, whichever sender it names.
        self._subscriptions: dict[str, dict[str, set[str]]] = {}
        self._subscription_counts: Counter[str] = Counter()
        self._followers: dict[str, dict[tuple[str, str], None]] = {}  # name -> (login, subscriber), in order
        self._followed: set[str] = set()  # the built-in node's names that somebody follows, with no aliases
        self._command_rules = config.command_rules()
        self._reconnect_rules = config.reconnect_rules()
        self._load_aliases()

    def send(self, peer: StarsPeer, line: str) -> None:
        """Send a line to a client, and a copy to the node `Debugger` if that is logged in."""
        peer.write(line)
        if debugger := self._nodes.get(DEBUGGER):
            debugger.write(line)

    def login(self, peer: StarsPeer, host: PeerHost, challenge: int, line: str) -> str:
        """Check a client's answer to the challenge. Returns the node's name, or "" if it was refused and closed."""
        node, keyword = [*split_words(line), "", ""][:2]
        is_taken = node in self._nodes and not self._reconnect_rules.permits(node, host)
        if is_taken or node in (SYSTEM, self._built_in.name):
            refusal = f"{node} already exists."
        elif not self._config.admits_node(node, host):
            refusal = f"Bad host for {node}"
        elif not self._is_right_keyword(node, challenge, keyword):
            refusal = "Bad node name or key"
        else:
            if node in self._nodes:
                self._nodes[node].close()
            self._nodes[node] = peer
            self.send(peer, f"{SYSTEM}>{node} Ok:")
            self._built_in.session(node, True)
            self._publish(node, "_Connected")
            return node
        _log.warning("A login from %s was refused: %s", host.name, refusal)
        self.send(peer, f"{SYSTEM}> Er: {refusal}")
        peer.close()
        return ""

    def _is_right_keyword(self, node: str, challenge: int, keyword: str) -> bool:
        try:
            return hmac.compare_digest(self._config.keyword(node, challenge).encode(), keyword.encode())
        except PlantError as error:
            _log.warning("%s", printable(str(error)))
            return False

    def leave(self, login: str, peer: StarsPeer) -> None:
        """Forget a node that has disconnected, and tell its followers."""
        if self._nodes.get(login) is not peer:  # it was dropped, and another client may have the name now
            return
        del self._nodes[login]
        for subscriber, names in list(self._subscriptions.get(login, {}).items()):
            for name in list(names):
                self._unsubscribe(login, subscriber, name)
        self._subscriptions.pop(login, None)
        self._subscription_counts.pop(login, None)
        self._built_in.session(login, False)
        self._publish(login, "_Disconnected")

    def receive(self, login: str, line: str) -> None:
        """Route one line from a node that has logged in."""
        sender, to, body = parse_line(line)
        message, own = StarsMessage(sender or login, self._real_names.get(to, to), body), self._built_in.name
        is_posing = login != own and own in (node_of(sender), node_of(self._real_names.get(sender, "")))
        if not to:
            self._send_to(login, f"{SYSTEM}>{message.sender}> @")
        elif is_posing or not self._command_rules.permits(login, message.to, body):
            self._refuse(login, message, "Command denied.")
        elif (node := node_of(message.to)) == SYSTEM:
            if body.startswith("_"):
                self._publish(message.sender, body)
            elif message.is_command:
                # A node that has disconnected itself is no longer in the table.
                peer, answer = self._nodes.get(login), self._system_command(login, message)
                if peer is not None and self._nodes.get(login) is peer:
                    self.send(peer, f"{SYSTEM}>{message.sender} @{answer}")
        elif node == own or node in self._nodes:
            self._deliver(login, message._replace(sender=self._aliases.get(message.sender, message.sender)))
        else:
            self._refuse(login, message, f"{node} is down.")

    def _send_to(self, login: str, line: str) -> None:
        if peer := self._nodes.get(login):
            self.send(peer, line)

    def _refuse(self, login: str, message: StarsMessage, why: str) -> None:
        if message.is_command:
            self._send_to(login, f"{SYSTEM}>{message.sender} @{message.body} Er: {why}")

    def _deliver(self, login: str, message: StarsMessage) -> None:
        if node_of(message.to) != self._built_in.name:
            self._send_to(node_of(message.to), str(message))
            return
        if debugger := self._nodes.get(DEBUGGER):
            debugger.write(str(message))
        if message.is_command:
            self._built_in.command(login, message)

    def _publish(self, sender: str, body: str) -> None:
        """Send an event to everybody who follows its sender."""
        sender = self._aliases.get(sender, sender)
        for _, subscriber in list(self._followers.get(sender, ())):
            self._send_to(node_of(self._real_names.get(subscriber, subscriber)), f"{sender}>{subscriber} {body}")

    def _system_command(self, login: str, message: StarsMessage) -> str:
        """Run a command that is addressed to `System`, and return the reply's text."""
        body = message.body
        command, space, rest = body.partition(" ")
        if space and command in ("flgon", "flgoff", "disconnect"):
            name = NAME.match(rest)
            if name is None:
                return f"{command} Er: Parameter is not enough."
            act = {"flgon": self._flgon, "flgoff": self._flgoff, "disconnect": self._disconnect_command}[command]
            return f"{command} {act(login, message.sender, name[0])}"
        answers: dict[str, Callable[[], str]] = {
            "gettime": lambda: time.strftime("%Y-%m-%d %H:%M:%S"),
            "listnodes": lambda: " ".join([self._built_in.name, *self._nodes]),
            "listaliases": lambda: "".join(f" {alias},{real}" for alias, real in self._real_names.items()),
            "loadaliases": self._load_aliases,
            "loadpermission": self._load_permissions,
            "loadreconnectablepermission": self._load_reconnect_rules,
        }
        try:
            if body in answers or body in _FIXED_ANSWERS:
                return f"{body} {_FIXED_ANSWERS.get(body) or answers[body]()}"
        except PlantError as error:
            return f"{body} Er: {error} The list stays as it was."
        return f"{body} Er: Command is not found or parameter is not enough."

    def _flgon(self, login: str, subscriber: str, name: str) -> str:
        """Subscribe to a name's events. `flgon` is STARS's command for that, and `flgoff` ends it."""
        if name in self._subscriptions.get(login, {}).get(subscriber, ()):
            return f"Er: Node {name} is already in the list."
        if self._subscription_counts[login] >= MAX_SUBSCRIPTIONS or max(len(name), len(subscriber)) > MAX_NAME:
            return f"Er: A node may follow {MAX_SUBSCRIPTIONS} names of up to {MAX_NAME} characters."
        self._subscriptions.setdefault(login, {}).setdefault(subscriber, set()).add(name)
        self._subscription_counts[login] += 1
        self._followers.setdefault(name, {})[login, subscriber] = None
        self._update_built_in(self._real_names.get(name, name))
        return f"Node {name} has been registered."

    def _flgoff(self, login: str, subscriber: str, name: str) -> str:
        names = self._subscriptions.get(login, {}).get(subscriber)
        if not names:
            return "Er: List is void."
        if name not in names:
            return f"Er: Node {name} is not in the list."
        self._unsubscribe(login, subscriber, name)
        return f"Node {name} has been removed."

    def _unsubscribe(self, login: str, subscriber: str, name: str) -> None:
        own = self._subscriptions[login]
        own[subscriber].remove(name)
        self._subscription_counts[login] -= 1
        del self._followers[name][login, subscriber]
        if not own[subscriber]:
            del own[subscriber]
        if not self._followers[name]:
            del self._followers[name]
        self._update_built_in(self._real_names.get(name, name))

    def _update_built_in(self, real: str) -> None:
        """Tell the built-in node whether anybody follows one of its names. It polls only those."""
        wanted = self._aliases.get(real, real) in self._followers
        if node_of(real) == self._built_in.name and wanted != (real in self._followed):
            self._followed ^= {real}
            self._built_in.follow(real, wanted)

    def _disconnect_command(self, login: str, sender: str, name: str) -> str:
        node = self._real_names.get(name, name)
        if node == self._built_in.name:
            return "Er: Command denied."
        if node not in self._nodes:
            return f"Er: Node {name} is down."
        if node == login:
            self._send_to(login, f"{SYSTEM}>{sender} @disconnect {name}.")
        self._nodes[node].close()
        return f"{name}."

    def _load_aliases(self) -> str:
        self._real_names = self._config.aliases()
        self._aliases = {real: alias for alias, real in self._real_names.items()}
        for real in {self._real_names.get(name, name) for name in self._followers} | self._followed:
            self._update_built_in(real)
        return "Aliases has been loaded."

    def _load_permissions(self) -> str:
        self._command_rules = self._config.command_rules()
        return "Command permission list has been loaded."

    def _load_reconnect_rules(self) -> str:
        self._reconnect_rules = self._config.reconnect_rules()
        return "Reconnectable permission list has been loaded."
