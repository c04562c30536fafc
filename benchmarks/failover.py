"""The gap in service when Redis's primary is lost: python -m benchmarks.failover [ROUNDS]

A primary, two replicas and three sentinels on loopback, set up as in docs/deployment.md, with one API, one
worker and PQFLEX_WAIT_REPLICAS=1. States are pushed and regions polled every 20 ms throughout.
"""

import signal
import statistics
import sys
import tempfile
import time
from itertools import pairwise

from tests.service.harness import Service, battery_case, push, region, until
from tests.service.replicated import Replicated, Traffic

DOWN_AFTER_MS = 2000
FAULTS = {"killed": signal.SIGKILL, "hung": signal.SIGSTOP}


def longest_gap(times: list[float]) -> float:
    return max(later - earlier for earlier, later in pairwise(times))


def one_failover(fault: signal.Signals) -> dict[str, float]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Replicated(folder, down_after_ms=DOWN_AFTER_MS) as servers,
        Service(folder, "--redis-url", servers.url, PQFLEX_WAIT_REPLICAS=1) as service,
    ):
        push(service.ready().dso, "north", battery_case())
        region(service.tso, "north")
        with Traffic(service, "north") as traffic:
            traffic.until_more_regions(10)
            old, struck = servers.servers[0], time.monotonic()
            old.popen.send_signal(fault)
            until(lambda: servers.primary() is not old, 120)
            elected_s = time.monotonic() - struck
            traffic.until_more_regions(10)
    assert not traffic.wrong_answers()
    first_seen = {poll.region["revision"]: poll.time for poll in reversed(traffic.polls)}
    return {
        "until the sentinels name a new primary": elected_s,
        "between two answered polls": longest_gap([poll.time for poll in traffic.polls]),
        "between two acknowledged states": longest_gap([each.time for each in traffic.pushes]),
        "between two new regions": longest_gap(sorted(first_seen.values())),
    }


def main(rounds: int = 5) -> None:
    print(f"down-after-milliseconds {DOWN_AFTER_MS}; seconds, as median and worst of {rounds} failovers")
    for title, fault in FAULTS.items():
        results = [one_failover(fault) for _ in range(rounds)]
        print(f"The primary is {title}. No acknowledged state was lost.")
        for name in results[0]:
            values = [result[name] for result in results]
            print(f"  {name}: {statistics.median(values):.1f}, {max(values):.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
