"""A real PostgreSQL, on a Unix socket in a temporary folder. `make setup` finds its programs."""

import contextlib
import itertools
import os
import pwd
import select
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from urllib.parse import quote

import psycopg

from dante.system.processes import die_with_parent

PASSWORD = "s3cr3t-w0rd"


class Postgres:
    """A server that runs inside a `with` block. Tests may stop it and start it again."""

    def __init__(self):
        self._stack = contextlib.ExitStack()
        self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="dante-pg-")))
        self._programs = Path(sys.executable).with_name("postgres").resolve(strict=True).parent
        self._options = {"cwd": self._folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._numbers = itertools.count()
        self._process = None
        if os.getuid() == 0:  # PostgreSQL refuses to run as root
            self._hand_over_to(pwd.getpwnam("nobody"))
        (self._folder / "password").write_text(PASSWORD)
        (self._folder / "password").chmod(0o644)
        options = ["--no-sync", "--no-locale", "-E", "utf8", "-U", "dante", "-A", "password", "--pwfile", "password"]
        subprocess.run([self._programs / "initdb", *options, "data"], check=True, **self._options)

    def _hand_over_to(self, user):
        os.chown(self._folder, user.pw_uid, user.pw_gid)
        self._options |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}

    def __enter__(self):
        self._stack.callback(self.stop)
        self.start()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def url(self, database):
        return f"postgresql://dante:{PASSWORD}@{quote(str(self._folder), safe='')}/{database}"

    def start(self):
        command = [self._programs / "postgres", "-D", "data", "-h", "", "-k", self._folder, "-F"]
        self._process = subprocess.Popen(command, preexec_fn=die_with_parent(signal.SIGQUIT), **self._options)
        deadline = time.monotonic() + 60
        while True:
            with contextlib.suppress(psycopg.OperationalError), psycopg.connect(self.url("postgres")):
                return
            assert self._process.poll() is None, "PostgreSQL ended at once"
            assert time.monotonic() < deadline, "PostgreSQL did not start"
            time.sleep(0.02)

    def stop(self):
        if self._process:
            self._process.send_signal(signal.SIGINT)
            self._process.wait()
            self._process = None

    def new_database(self, encoding="UTF8"):
        """Its URL."""
        name = f"plant{next(self._numbers)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
        return self.url(name)


def _message(kind, body):
    return kind + struct.pack(">I", len(body) + 4) + body


def _read_message(connection, head_size=5):
    head = connection.recv(head_size, socket.MSG_WAITALL)
    if len(head) < head_size:
        raise ConnectionResetError
    size = int.from_bytes(head[-4:]) - 4
    return head + (connection.recv(size, socket.MSG_WAITALL) if size else b"")


class Pooler(contextlib.AbstractContextManager):
    """A pooler like PgBouncer. With `shares`, all clients take turns at one session, a transaction at a time."""

    def __init__(self, store, shares):
        self._store, self._stack = store, contextlib.ExitStack()
        self._listener = self._stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._shared = self._session() if shares else None
        self.url = (
            f"postgresql://dante@127.0.0.1:{self._listener.getsockname()[1]}/db?sslmode=disable&gssencmode=disable"
        )
        threading.Thread(target=self._accept, daemon=True).start()

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._stack.close()

    def _session(self):
        connection = self._stack.enter_context(contextlib.closing(psycopg.connect(self._store, client_encoding="utf8")))
        server = self._stack.enter_context(socket.socket(fileno=os.dup(connection.fileno())))
        server.setblocking(True)
        return server, threading.Lock()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, client):
        with client, contextlib.suppress(OSError, ValueError):
            server, turn = self._shared or self._session()
            _read_message(client, head_size=4)
            settings = {b"server_version": b"16", b"server_encoding": b"UTF8", b"client_encoding": b"UTF8"}
            greeting = [
                (b"R", bytes(4)),
                *((b"S", b"%b\0%b\0" % setting) for setting in settings.items()),
                (b"K", b"made up!"),
            ]
            client.sendall(b"".join(_message(*parts) for parts in (*greeting, (b"Z", b"I"))))
            while (message := _read_message(client))[:1] != b"X":
                with turn:
                    server.sendall(message)
                    while message != _message(b"Z", b"I"):
                        source = select.select([server, client], [], [])[0][0]
                        (client if source is server else server).sendall(message := _read_message(source))
