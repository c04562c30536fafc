"""What one token may ask of this API process."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from pqflex.service.api.problems import RETRY_SOON, ProblemError
from pqflex.service.common.limits import MAX_HELD_REQUESTS

_BURST_S = 2


class Quotas:
    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._burst = max(1.0, rate * _BURST_S)
        self._buckets: dict[str, tuple[float, float]] = {}
        self._held: Counter[str] = Counter()

    def spend(self, caller: str) -> None:
        """Take one request from the caller's token bucket."""
        if not self._rate:
            return
        now = time.monotonic()
        left, then = self._buckets.get(caller, (self._burst, now))
        left = min(self._burst, left + (now - then) * self._rate)
        if left < 1:
            headers = {"Retry-After": str(int((1 - left) / self._rate) + 1)}
            raise ProblemError(429, f"this token may send {self._rate:g} requests a second", headers=headers)
        self._buckets[caller] = (left - 1, now)

    @contextmanager
    def holding(self, caller: str) -> Iterator[None]:
        """Count a request that waits, or an event stream."""
        if self._held[caller] >= MAX_HELD_REQUESTS:
            detail = f"this token has {MAX_HELD_REQUESTS} requests waiting already"
            raise ProblemError(429, detail, headers=RETRY_SOON)
        self._held[caller] += 1
        try:
            yield
        finally:
            self._held[caller] -= 1
