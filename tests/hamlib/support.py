"""Hamlib's own daemons with their dummy devices, on loopback."""

import asyncio
import contextlib
import signal
import socket
import subprocess
import time
from pathlib import Path

from tests.support import require


class Daemon:
    def __init__(self, program: str, *options: str) -> None:
        require("libhamlib-utils", command=program)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self._command = [program, "-m", "1", "-T", "127.0.0.1", "-t", str(self.port), *options]

    def start(self, *options: str) -> None:
        self._process = subprocess.Popen([*self._command, *options], stderr=subprocess.DEVNULL)
        while self._process.poll() is None:
            with contextlib.suppress(ConnectionError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.01)
        raise AssertionError(f"{self._command[0]} did not start")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    @contextlib.contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        threads = Path(f"/proc/{self._process.pid}/task")
        with contextlib.suppress(OSError):  # a thread that has just ended
            while not all(") T " in path.read_text() for path in threads.glob("*/stat")):
                time.sleep(0.001)
        yield
        self._process.send_signal(signal.SIGCONT)

    def has_clients(self) -> bool:
        """Whether it still holds its end of any connection, as the kernel's table of sockets shows."""
        established, close_wait = "01", "08"
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        return any(
            row[1].endswith(f":{self.port:04X}") and row[3] in (established, close_wait) for row in rows
        )

    def ask(self, request: str) -> str:
        with socket.create_connection(("127.0.0.1", self.port), timeout=30) as line:
            line.sendall(f"{request}\n".encode())
            return line.recv(1024).decode().strip()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_) -> None:
        self.kill()


@contextlib.asynccontextmanager
async def serving(respond):
    """Yields the port of a server that answers each line with `respond(line)`, or hangs up at None."""

    async def talk(reader, writer):
        with contextlib.suppress(ConnectionError, asyncio.CancelledError), contextlib.closing(writer):
            while (line := await reader.readline()) and (reply := respond(line)) is not None:
                writer.write(reply)

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]
