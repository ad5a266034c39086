"""How much of late the transmitter has been on."""

from collections import deque


class DutyCycleMeter:
    """Times are monotonic."""

    def __init__(self) -> None:
        self._bursts: deque[tuple[float, float]] = deque()  # start and end, oldest first

    def add(self, start_s: float, end_s: float) -> None:
        self._bursts.append((start_s, end_s))

    def used_s(self, now_s: float, window_s: float) -> float:
        since_s = now_s - window_s
        while self._bursts and self._bursts[0][1] <= since_s:
            self._bursts.popleft()
        return sum(end_s - max(start_s, since_s) for start_s, end_s in self._bursts)
