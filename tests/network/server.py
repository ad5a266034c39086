"""A real nats-server on loopback, under the config that ships, with its own certificate and passwords."""

import copy
import re
import secrets
import shutil
import socket
import subprocess
import sysconfig
import time
from collections.abc import Sequence
from pathlib import Path

import nats

from gsd.config.network import ServerSettings
from gsd.network.login import Login

SHIPPED = Path(__file__).resolve().parents[2] / "config" / "nats-server.conf"
PROGRAM = shutil.which("nats-server", path=sysconfig.get_path("scripts")) or shutil.which("nats-server")
_START_S = 120


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def make_certificate(folder: Path, name: str = "server") -> None:
    """As docs/network.md does it."""
    options = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=gsd"
    files = f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
    subprocess.run(f"openssl req {options} {files}".split(), cwd=folder, check=True, capture_output=True)


class Server:
    """Its users are the shipped ones, and copies of them for `receivers` and `transmitters`."""

    def __init__(
        self,
        folder: Path,
        receivers: Sequence[str] = (),
        transmitters: Sequence[str] = (),
        config: Path = SHIPPED,
    ) -> None:
        self.folder, self.port, self.process = folder, free_port(), None
        folder.mkdir()
        make_certificate(folder)
        text = config.read_text().replace("0.0.0.0:4222", f"127.0.0.1:{self.port}")
        for model, callsigns in (("KL7RX", receivers), ("KL7TX", transmitters)):
            block = re.search(rf'    {{\n      user: "{model}".*?\n    }}\n', text, re.DOTALL)[0]
            text = text.replace(block, "".join(block.replace(model, each) for each in (model, *callsigns)))
        (folder / "nats-server.conf").write_text(text)
        passwords = {user: f"p{secrets.token_hex(16)}" for user in re.findall(r'user: "(\w+)"', text)}
        lines = [f'{user.upper()}_PASSWORD: "{password}"\n' for user, password in passwords.items()]
        (folder / "passwords.conf").write_text("".join(lines))
        for user, password in passwords.items():
            (folder / f"{user}.password").write_text(f"{password}\n")

    def table(self, user: str) -> dict[str, str]:
        """For `[nats]` or `[hub]`."""
        return {
            "url": f"tls://127.0.0.1:{self.port}",
            "password_file": str(self.folder / f"{user}.password"),
            "ca_file": str(self.folder / "server.crt"),
        }

    async def connect(self, user: str, **options) -> nats.NATS:
        login = Login.load(ServerSettings(**self.table(user)), user)
        options = {
            "inbox_prefix": f"_INBOX.{user}",
            "allow_reconnect": False,
            "connect_timeout": 60,
        } | options
        return await nats.connect(
            login.urls[0],
            user=user,
            password=login.password,
            tls=login.tls(),
            tls_handshake_first=True,
            **options,
        )

    def start(self, config: str = "nats-server.conf") -> None:
        log = self.folder / "server.log"
        with log.open("wb") as file:
            self.process = subprocess.Popen([PROGRAM, "-c", config], cwd=self.folder, stderr=file)
        deadline_s = time.monotonic() + _START_S
        while "Server is ready" not in log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline_s:
                self.kill()
                raise RuntimeError(log.read_text())
            time.sleep(0.02)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> "Server":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()


class Cluster:
    """Three servers under the shipped nats-cluster.conf. It stands wherever a `Server` does."""

    def __init__(self, folder: Path, **users: Sequence[str]) -> None:
        first = Server(folder, **users)
        routes = {name: f"127.0.0.1:{free_port()}" for name in "abc"}
        make_certificate(folder, "cluster")
        text = SHIPPED.with_name("nats-cluster.conf").read_text()
        for name, address in routes.items():
            text = text.replace(f"{name}.example.org:6222", address)
        self.servers: dict[str, Server] = {}
        for name, address in routes.items():
            server = self.servers[name] = copy.copy(first)
            server.folder, server.port = shutil.copytree(folder, folder.with_name(name)), free_port()
            shared = server.folder / "nats-server.conf"
            shared.write_text(shared.read_text().replace(f":{first.port}", f":{server.port}"))
            own = text.replace("0.0.0.0:6222", address).replace('server_name: "a"', f'server_name: "{name}"')
            (server.folder / "nats-cluster.conf").write_text(own)
        self.folder = self.servers["a"].folder
        self.first = "a"  # the server that `table` names as `url`

    def table(self, user: str) -> dict[str, object]:
        others = [server.table(user)["url"] for name, server in self.servers.items() if name != self.first]
        return self.servers[self.first].table(user) | {"fallback_urls": others}

    def start(self, *names: str) -> None:
        for name in names:
            self.servers[name].start("nats-cluster.conf")

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        for server in self.servers.values():
            if server.process:
                server.kill()
