"""The client commands' side of the console port. It imports nothing heavy."""

import contextlib
import re
import socket
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Self

import typer

from gsd.config.address import CONSOLE_ADDRESS, Address
from gsd.errors import GsdError
from gsd.runtime.starting import is_starting
from gsd.text import printable

ConfigOption = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="Take the console's address from here.")
]
AddressOption = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help=f"The station's console port; usually {CONSOLE_ADDRESS}."),
]
ChannelOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Needed where several channels transmit.")
]

_UNSAFE_TO_REPEAT = {"interrupted": 3, "sent": 4}  # not 1, after which a script may try again
_GREETING = "# gsd"
_PROMPT_TIMEOUT_S = 5.0
_SHORT_CONFIG_BYTES = 16 << 20
_LONGEST_LINE = 1 << 20


class ConnectionLostError(GsdError):
    """The station may or may not have acted on the last request."""


@contextlib.contextmanager
def _doubtful_if_lost(doubt: str) -> Iterator[None]:
    """If the station goes away within it, the exit status is not one after which a script may try again."""
    try:
        yield
    except ConnectionLostError as error:
        print(f"gsd: {error}\n{doubt}", file=sys.stderr)
        raise typer.Exit(_UNSAFE_TO_REPEAT["interrupted"]) from None


class Console:
    def __init__(self, config: Path | None, address: str | None, channel: str | None = None) -> None:
        if config and address:
            raise GsdError("give --config or --address, not both")
        self._address = Address.parse(address) if address else _find_address(config)
        try:
            self._socket = socket.create_connection(self._address, _PROMPT_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            if is_starting(str(self._address.reachable)):
                raise GsdError(
                    f"the station at {self._address} is still starting\n"
                    "Try again soon. A first start compiles the signal path, which can take a minute."
                ) from None
            cause = getattr(error, "strerror", None) or error
            raise GsdError(
                f"no station answers at {printable(str(self._address))} ({cause})\n"
                "Start one with `gsd run` or `gsd demo`, or give its --config or --address."
            ) from None
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._file = self._socket.makefile(encoding="utf-8", errors="replace")
        # Another program on that port must not be sent our commands.
        try:
            greeting = self._file.readline(len(_GREETING))
        except OSError:
            greeting = ""
        if greeting != _GREETING:
            raise GsdError(f"{self._address} does not answer as gsd's console port does")
        self._read_line()
        if channel is not None:
            self.ask(f"channel {printable(channel)}")

    def ask(self, request: str) -> list[str]:
        """The lines of the answer. Raises GsdError if the station says that the request is wrong."""
        *lines, verdict = self._exchange(request)
        if verdict.startswith("error"):
            raise GsdError(verdict.removeprefix("error: "))
        return lines

    def request(self, request: str) -> str:
        """What follows `ok: `, however long the station's disk takes. Raises GsdError for an error."""
        self._socket.settimeout(None)
        word, _, outcome = self._exchange(request)[-1].partition(": ")
        if word != "ok":
            raise GsdError(outcome)
        return outcome

    def store(self, request: str) -> None:
        """Prints the receipt for a command that is to leave later."""
        with _doubtful_if_lost(
            "The command may have been stored: see `gsd schedule list` before you repeat it."
        ):
            print(self.request(request))

    def transmit(self, request: str, *, tells_mistakes: bool = False) -> None:
        """An `order` that keys the transmitter."""
        with _doubtful_if_lost("The satellite may have received the command."):
            self.order(request, tells_mistakes=tells_mistakes)

    def order(self, request: str, *, tells_mistakes: bool = False) -> None:
        """Waits for a request's outcome and prints it. The exit status tells how it failed.

        With `tells_mistakes`, it raises GsdError for a request that never became a command.
        """
        self._socket.settimeout(None)  # the station decides how long a command may wait
        *lines, verdict = self._exchange(request)
        word, _, outcome = verdict.partition(": ")
        if word == "ok":
            print(outcome, *lines, sep="\n")
            return
        result = re.match(r"command \d+ (\w+)", outcome)
        if tells_mistakes and not result:
            raise GsdError(outcome)
        print(f"gsd: {outcome}", file=sys.stderr)
        raise typer.Exit(_UNSAFE_TO_REPEAT.get(result[1], 1) if result else 1)

    def frames(self, *, as_json: bool) -> Iterator[str]:
        self._socket.settimeout(None)
        self._socket.sendall(b"monitor json\n" if as_json else b"")
        while True:
            line = self._read_line()
            if line.startswith("{") if as_json else line[:1].isdigit():
                yield line

    def _exchange(self, request: str) -> list[str]:
        self._socket.sendall(f"{request}\n".encode())
        lines = []
        while not (line := self._read_line()).startswith(("ok", "error")):
            if line.startswith("  "):
                lines.append(line[2:])
        return [*lines, line]

    def _read_line(self) -> str:
        try:
            line = self._file.readline(_LONGEST_LINE)
        except OSError as error:
            raise ConnectionLostError(f"the station at {self._address} stopped answering ({error})") from None
        if not line:
            raise ConnectionLostError(f"the station at {self._address} closed the connection")
        return printable(line.rstrip("\n"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        self._socket.close()


def _find_address(config: Path | None) -> Address:
    """Reads only `[console]`, so that a slip elsewhere in the file cannot stand in the way of `rf-off`."""
    if config is None:
        return CONSOLE_ADDRESS
    import tomllib

    try:
        with config.open("rb") as file:
            content = file.read(_SHORT_CONFIG_BYTES)
        if len(content) == _SHORT_CONFIG_BYTES:
            raise ValueError("it is left to the reader that knows the limit")
        table = tomllib.loads(content.decode("utf-8-sig")).get("console")
    except ValueError:
        from gsd.config_file import load_any_config  # it knows more encodings, and explains mistakes

        table = {"listen": load_any_config(config).listeners.get("console")}
    listen = table.get("listen", [CONSOLE_ADDRESS]) if isinstance(table, dict) else None
    if not listen or not isinstance(listen, list | tuple):
        raise GsdError(f'{config} opens no console port: add [console] with listen = ["{CONSOLE_ADDRESS}"]')
    return Address.parse(str(listen[0])).reachable
