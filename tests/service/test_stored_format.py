"""Data that format 1 wrote must open in every release. Never regenerate format-1.rdb."""

import shutil
from pathlib import Path

import pytest

from tests.service.harness import (
    RedisServer,
    Service,
    Worker,
    battery_case,
    p_range,
    push,
    region,
    run_pqflex,
)

# The grid "north" of `battery_case`, with max_age_s 600 and a forecast of 0.2 MW. Loads of 1 and 2 MW were
# published as revisions 4 and 5. Revision 6 (3 MW) and a series of two steps (4 and 5 MW) were stored
# but not computed, and the queue was left out of the copy.
SAVED = Path(__file__).parent / "format-1.rdb"


def test_a_saved_copy_of_format_1_opens_and_its_unfinished_work_is_done(tmp_path):
    (tmp_path / "redis").mkdir()
    shutil.copy(SAVED, tmp_path / "redis" / "dump.rdb")
    with (
        RedisServer(tmp_path, appendonly="no") as redis,
        Service(tmp_path, "--workers", "0", "--redis-url", redis.url) as service,
    ):
        http = service.alive().dso
        assert "can lose acknowledged writes" in service.output
        saved = region(http, "north", wait=0)
        assert (saved["revision"], saved["pending"], saved["stale"]) == (5, True, True)
        assert p_range(saved) == pytest.approx((1.8, 2.5))
        assert region(http, "north", wait=0, format="geojson")["properties"]["revision"] == 5
        assert p_range(http.get("/v1/grids/north/history/4").json()) == pytest.approx((0.8, 1.5))
        assert http.get("/v1/grids/north").json() == battery_case()["grid"]
        assert http.get("/v1/grids/north/settings").json()["max_age_s"] == 600
        with Worker(tmp_path, redis.url).ready():
            assert p_range(region(http, "north")) == pytest.approx((2.8, 3.5))
            bands = http.get("/v1/grids/north/series?wait=60").json()["steps"]
            assert [band["p_max_mw"] for band in bands] == pytest.approx([4.5, 5.5])
        assert push(http, "north", {"state": battery_case()["state"]}) == 7


def test_data_of_a_later_format_is_refused_and_left_alone(tmp_path):
    with (
        RedisServer(tmp_path) as redis,
        Service(tmp_path, "--workers", "0", "--redis-url", redis.url) as service,
    ):
        service.alive()
        redis.client.set("pqflex:format", "2")
        assert service.dso.put("/v1/grids/north", json=battery_case()["grid"]).status_code == 503
        for command in ("serve", "worker"):
            result = run_pqflex(command, "--redis-url", redis.url, PQFLEX_PORT=0)
            assert (result.returncode, "format 2" in result.stderr) == (2, True)
        assert redis.client.keys() == [b"pqflex:format"]


def test_a_snapshot_is_restored_as_the_deployment_page_says(tmp_path):
    folder = tmp_path / "data" / "appendonlydir"
    folder.mkdir(parents=True)
    shutil.copy(SAVED, folder / "backup.rdb")
    (folder / "appendonly.aof.manifest").write_text("file backup.rdb seq 1 type b\n")
    with Service(tmp_path, "--workers", "0") as service:
        assert region(service.alive().dso, "north", wait=0)["revision"] == 5
