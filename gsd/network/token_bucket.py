"""A budget that refills at a steady rate. It may be overdrawn, so that no item is too large for it."""


class TokenBucket:
    def __init__(self, per_s: float, most: float) -> None:
        self._per_s, self._most = per_s, most
        self._balance, self._time_s = most, 0.0

    def balance(self, now_s: float) -> float:
        """A clock that steps back costs nothing."""
        self._balance = min(self._balance + max(now_s - self._time_s, 0) * self._per_s, self._most)
        self._time_s = now_s
        return self._balance

    def spend(self, amount: float) -> None:
        self._balance -= amount
