"""A one-line progress bar on standard error, drawn only on a terminal."""

import os
import sys

_BAR_COLUMNS = 24


class Progress:
    def __init__(self) -> None:
        self._enabled = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._shown = False

    def show(self, fraction: float | None, text: str) -> None:
        """Without a `fraction`, as for a pipe, there is only the text."""
        if not self._enabled:
            return
        if fraction is not None:
            text = f"[{'#' * round(fraction * _BAR_COLUMNS):<{_BAR_COLUMNS}}] {fraction:4.0%}  {text}"
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        print(f"\r{text[: columns - 1]}\x1b[K", end="", file=sys.stderr, flush=True)
        self._shown = True

    def clear(self) -> None:
        """Call it before printing anything else."""
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._shown = False
