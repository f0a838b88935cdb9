"""The plant's `stars/` folder: keys, host lists, aliases and permission lists, in the formats of KEK's server."""

import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

from dante.errors import PlantError
from dante.foreign.stars.keys import StarsKeys, is_login_name
from dante.foreign.stars.protocol import NAME, split_words

_log = logging.getLogger(__name__)


class PeerHost(NamedTuple):
    """The host that a client connects from."""

    address: str
    name: str  # the address again, if it has none


class CommandRules(NamedTuple):
    """Who may send which command to whom: the patterns in `command_deny.cfg` and `command_allow.cfg`."""

    deny: list[re.Pattern[str]]
    allow: list[re.Pattern[str]]

    def permits(self, login: str, to: str, body: str) -> bool:
        if body.startswith("@") or not (self.deny or self.allow):
            return True
        asked = f"{login}>{to} {''.join(split_words(body)[:1])}"
        if any(rule.search(asked) for rule in self.deny):
            return False
        return not self.allow or any(rule.search(asked) for rule in self.allow)


class ReconnectRules(NamedTuple):
    """Who may take over the name of a node that is still connected.

    The rules are the lines of `reconnectable_deny.cfg` and `reconnectable_allow.cfg`, split into words.
    """

    deny: list[list[str]]
    allow: list[list[str]]

    def permits(self, node: str, host: PeerHost) -> bool:
        matching = ([node], [node, host.name], [node, host.address])
        if any(rule in matching for rule in self.deny):
            return False
        return any(rule in matching for rule in self.allow) if self.allow else bool(self.deny)


class StarsConfig(StarsKeys):
    """Reads the files in `stars/`, again at each call.

    A method that loads a list raises PlantError if the list is damaged. A method that checks a host refuses it instead,
    and logs why.
    """

    def _entries(self, file: str) -> Iterator[tuple[str, str]]:
        """Yield the lines that are not blank or comments, each after its place for an error message."""
        for number, line in enumerate(self._lines(file), 1):
            if split_words(line) and not line.startswith("#"):
                yield f"stars/{file}, line {number}", line

    def _patterns(self, file: str, for_hosts: bool = False) -> list[re.Pattern[str]]:
        """Compile a file's rules. In a list of hosts, `*` stands for any text."""
        patterns = []
        for place, line in self._entries(file):
            # Next to a single word, a space says whether it is a destination or a command. Other spaces mean nothing.
            rule = " ".join(split_words(line)) if for_hosts or len(split_words(line)) > 1 else line
            try:
                patterns.append(re.compile(rule.replace("*", ".+") if for_hosts else rule, re.ASCII))
            except (re.error, OverflowError) as error:
                raise PlantError(f"{place} is no regular expression: {error}.") from None
        return patterns

    def _lists_host(self, file: str, host: PeerHost, if_empty: bool) -> bool:
        """Whether a file lists the host's name or address. If it lists none, the answer is `if_empty`."""
        try:
            patterns = self._patterns(file, for_hosts=True)
        except PlantError as error:
            _log.error("%s No host is let in by this file until it is mended.", error)
            return False
        return any(pattern.fullmatch(name) for pattern in patterns for name in host) if patterns else if_empty

    def admits(self, host: PeerHost) -> bool:
        """Whether a host may connect."""
        return self._lists_host("allow.cfg", host, if_empty=False)

    def check(self) -> None:
        """Read every list, and raise PlantError if one is damaged."""
        for file in ("allow.cfg", *sorted(path.name for path in self._folder.glob("*.allow"))):
            self._patterns(file, for_hosts=True)
        for load in (self.aliases, self.command_rules, self.reconnect_rules):
            load()

    def admits_node(self, node: str, host: PeerHost) -> bool:
        """Whether a node may log in from this host."""
        return not is_login_name(node) or self._lists_host(f"{node}.allow", host, if_empty=True)

    def aliases(self) -> dict[str, str]:
        """Return the real name of each alias."""
        found = {}
        for place, line in self._entries("aliases.cfg"):
            names = split_words(line)[:2]
            if len(names) != 2 or not all(map(NAME.fullmatch, names)):
                raise PlantError(f"{place} should be an alias and a real name, like: Q1 dante.QUATM001")
            found[names[0]] = names[1]
        return found

    def command_rules(self) -> CommandRules:
        return CommandRules(self._patterns("command_deny.cfg"), self._patterns("command_allow.cfg"))

    def reconnect_rules(self) -> ReconnectRules:
        files = ("reconnectable_deny.cfg", "reconnectable_allow.cfg")
        return ReconnectRules(*([split_words(line) for _, line in self._entries(file)] for file in files))
