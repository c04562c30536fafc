"""Job metrics. Workers add them up in Redis, so every API reports the same totals."""

from bisect import bisect_left

from pqflex.service.schemas import Failure

BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


def job_observations(
    kind: str, lane: str, wait_s: float, compute_s: float, failure: Failure | None
) -> dict[str, float]:
    """What one job adds to each field, named "metric label part"."""
    amounts = {
        f"compute {kind} {bisect_left(BUCKETS_S, compute_s)}": 1,
        f"compute {kind} sum": compute_s,
        f"wait {lane} {bisect_left(BUCKETS_S, wait_s)}": 1,
        f"wait {lane} sum": wait_s,
    }
    return amounts | ({f"failures {failure.cause} sum": 1} if failure else {})
