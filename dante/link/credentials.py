"""`dante link init`: a private authority, a certificate for each host and server, and the servers' configuration.

A host's certificate is its credential. The server maps it to a user who may publish only on that host's subject.
"""

import ipaddress
import json
import secrets
import ssl
import textwrap
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dante.errors import PlantError
from dante.link.plan import Subjects
from dante.mailbox.hosts import CENTRE
from dante.plant.accounts import give_to_plant_owner
from dante.plant.addresses import Endpoint
from dante.plant.hosts import credential_file, link_folder
from dante.plant.settings.link import address_of, is_loopback
from dante.system.atomic_files import make_folder, write_durably

if TYPE_CHECKING:
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey

# Certificates are valid from 1970, because the clock of a front end with no battery starts in the past.
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
_VALID_FOR = timedelta(days=30 * 365)
# The servers of a cluster reach each other on a port this far from the one for clients.
ROUTE_PORT_OFFSET = 2000


def tls_context(credential: Path) -> ssl.SSLContext:
    """Load a host's credential: its key, its certificate, and that of the only authority that it trusts."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(credential)
        context.load_cert_chain(credential, password="")
    except OSError as error:
        raise PlantError(f"{credential} is no credential ({error.strerror}). Copy it from the centre again.") from None
    return context


class _Identity(NamedTuple):
    """A private key and its certificate."""

    key: "EllipticCurvePrivateKey"
    certificate: "x509.Certificate"


def _issue(
    name: str, authority: _Identity | None, names: "list[x509.GeneralName]", is_server: bool = False
) -> _Identity:
    """Make a key and a certificate signed by `authority`. Without an authority, the result is a new authority."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

    key, is_authority = ec.generate_private_key(ec.SECP256R1()), authority is None
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    signer = authority.key if authority else key
    builder = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(authority.certificate.subject if authority else subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_VALID_FROM)
        .not_valid_after(datetime.now(UTC) + _VALID_FOR)
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=0 if is_authority else None), True)
        # Every key may make signatures. The two in the middle let an authority sign certificates and revocations.
        .add_extension(x509.KeyUsage(True, False, False, False, False, is_authority, is_authority, False, False), True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False)
    )
    if not is_authority:
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH] + ([ExtendedKeyUsageOID.SERVER_AUTH] if is_server else [])
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
        builder = builder.add_extension(x509.ExtendedKeyUsage(uses), False)
    return _Identity(key, builder.sign(signer, hashes.SHA256()))


def _pem(identity: _Identity, *others: _Identity) -> str:
    """The text of a PEM file: the certificates of all, and then the private key of the first."""
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    certificates = b"".join(owner.certificate.public_bytes(Encoding.PEM) for owner in (identity, *others))
    return (certificates + identity.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())).decode()


def _read(path: Path) -> _Identity:
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    try:
        key = load_pem_private_key(path.read_bytes(), None)
        if isinstance(key, EllipticCurvePrivateKey):
            return _Identity(key, x509.load_pem_x509_certificate(path.read_bytes()))
    except (ValueError, TypeError):
        pass
    raise PlantError(f"{path} is damaged. Restore it, or delete it to have a new one made.")


def _write(path: Path, text: str) -> None:
    make_folder(path.parent, mode=0o700)
    write_durably(path, text, mode=0o600)


def _authority(path: Path, name: str) -> _Identity:
    """Read an authority's file, after making it if it does not exist."""
    if not path.exists():
        _write(path, _pem(_issue(f"{name} {secrets.token_hex(4)}", None, [])))
    return _read(path)


class LinkFiles(NamedTuple):
    """What `write_link_files` has written."""

    servers: dict[str, Path]  # each server's configuration, by its URL
    new_hosts: list[str]  # the hosts whose credentials were made now


def write_link_files(folder: Path, plant: str, urls: list[str], hosts: list[str]) -> LinkFiles:
    """Write each host's credential and each server's configuration into the plant's folder. Raises PlantError.

    Credentials that exist are kept. One that was deleted is made anew, and the servers then refuse the old one.
    """
    from cryptography import x509

    root = link_folder(folder)
    try:
        _write(root / ".gitignore", "*\n")
        authority, users, new_hosts = _authority(root / "authority.pem", "DANTE link"), {}, []
        for host in (CENTRE, *hosts):
            path = credential_file(folder, host)
            if not path.exists() or _read(path).certificate.issuer != authority.certificate.subject:
                user = x509.RFC822Name(f"{host}.{secrets.token_hex(8)}@dante.invalid")
                _write(path, _pem(_issue(host, authority, [user]), authority))
                new_hosts.append(host)
            names = _read(path).certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            users[host] = names.value.get_values_for_type(x509.RFC822Name)[0]
        # The servers trust one another by an authority of their own, so that no host can pass for one of them.
        cluster = _authority(root / "cluster-authority.pem", "DANTE cluster") if len(urls) > 1 else None
        servers = {}
        for number, url in enumerate(urls, 1):
            server_folder, name = root / f"server{number}", address_of(url)[0]
            own: list[x509.GeneralName] = [
                x509.IPAddress(ipaddress.ip_address(name)) if _is_address(name) else x509.DNSName(name)
            ]
            for stem, signer in (("server", authority), ("cluster", cluster)):
                if signer:
                    _write(server_folder / f"{stem}.pem", _pem(_issue(stem, signer, own, is_server=True), signer))
            servers[url] = server_folder / "nats.conf"
            _write(servers[url], _configuration(server_folder, plant, urls, number, users))
        give_to_plant_owner(folder, [root, *root.rglob("*")])
    except OSError as error:
        raise PlantError(f"{error.filename or root} cannot be written: {error.strerror}.") from None
    return LinkFiles(servers, new_hosts)


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _route_port(port: int) -> int:
    return port + ROUTE_PORT_OFFSET if port + ROUTE_PORT_OFFSET < 65536 else port - ROUTE_PORT_OFFSET


def _configuration(server_folder: Path, plant: str, urls: list[str], number: int, users: dict[str, str]) -> str:
    """The text of nats.conf for the server with this number, counted from 1. `users` has each host's user name."""
    url, subjects = urls[number - 1], Subjects(plant)
    name, port = address_of(url)
    # A name may stand for loopback on the server's own host, and for another address everywhere else.
    listen = name if _is_address(name) else "127.0.0.1" if is_loopback(url) else "0.0.0.0"

    def tls(stem: str, check: str) -> str:
        file = json.dumps(str(server_folder / f"{stem}.pem"), ensure_ascii=False)
        return f"tls {{\n  cert_file: {file}\n  key_file: {file}\n  ca_file: {file}\n  {check}: true\n}}"

    def user(host: str) -> str:
        publish = [subjects.down("*"), subjects.broadcast] if host == CENTRE else [subjects.up(host)]
        subscribe = [subjects.up("*") if host == CENTRE else subjects.down(host), subjects.broadcast]
        rights = f"publish: {json.dumps(publish)}, subscribe: {json.dumps(subscribe)}"
        return f'    {{user: "{users[host]}", permissions: {{{rights}}}}}'

    lines = [
        "# Written by `dante link init`, which writes it anew each time.",
        f'server_name: "dante-{number}"',
        f'listen: "{Endpoint(listen, port)}"',
        tls("server", "verify_and_map"),
        *("authorization {", "  users: [", *map(user, users), "  ]", "}"),
    ]
    if len(urls) > 1:
        peers = [address_of(other) for other in urls if other != url]
        routes = [f"nats://{Endpoint(peer, _route_port(peer_port))}" for peer, peer_port in peers]
        inner = ['name: "dante"', f'listen: "{Endpoint(listen, _route_port(port))}"', f"routes: {json.dumps(routes)}"]
        inner += ["no_advertise: true", tls("cluster", "verify")]
        lines += ["cluster {", textwrap.indent("\n".join(inner), "  "), "}"]
        # Without quick pings, what is sent towards a server that has frozen piles up for minutes.
        # Inside the cluster's block, a server older than 2.10.10 would refuse this line and not start.
        lines.append('ping_interval: "2s"')
    return "\n".join(lines) + "\n"
