"""A day ahead."""

import csv
from datetime import UTC, datetime, timedelta, timezone

import pytest

from tests.service.harness import Service, battery_case, p_range, push, region


def day(start, count, offset_hours=lambda time: 1):
    """Quarter-hours whose load is 1 MW and 0.01 MW more with each step."""
    times = (start + timedelta(minutes=15 * n) for n in range(count))
    local = (time.astimezone(timezone(timedelta(hours=offset_hours(time)))) for time in times)
    states = (battery_case(1 + n / 100)["state"] | {"time": time.isoformat()} for n, time in enumerate(local))
    return {"steps": [{"state": state} for state in states]}


def put_day(service, name, series):
    push(service.dso, name, {"grid": battery_case()["grid"]})
    return service.dso.put(f"/v1/grids/{name}/series", json=series)


CLOCKS_FORWARD, CLOCKS_BACK = datetime(2027, 3, 28, 1, tzinfo=UTC), datetime(2027, 10, 31, 1, tzinfo=UTC)
ORDINARY = datetime(2027, 1, 10, 23, tzinfo=UTC)


@pytest.mark.parametrize(
    "series",
    [
        day(ORDINARY, 96),
        day(CLOCKS_FORWARD - timedelta(hours=2), 92, lambda time: 1 + (time >= CLOCKS_FORWARD)),
        day(CLOCKS_BACK - timedelta(hours=3), 100, lambda time: 2 - (time >= CLOCKS_BACK)),
    ],
    ids=["96", "92", "100"],
)
def test_each_quarter_hour_gets_its_band(service, name, series):
    assert put_day(service, name, series).status_code == 202
    status = service.tso.get(f"/v1/grids/{name}/series?wait=60").json()
    count = len(series["steps"])
    assert (status["total"], status["done"], status["failed"], status["pending"]) == (count, count, 0, False)
    assert "independent" in status["note"]
    assert [band["time"] for band in status["steps"]] == [step["state"]["time"] for step in series["steps"]]
    assert status["steps"][-1]["time"][11:16] == "23:45"
    for n, band in enumerate(status["steps"]):
        numbers = band["p_min_mw"], band["p_max_mw"], band["p_up_mw"], band["p_down_mw"]
        assert numbers == pytest.approx((0.5 + n / 100, 1.5 + n / 100, 0.5, 0.5))


def test_bands_come_as_csv_and_each_step_has_a_region(service, name):
    put_day(service, name, day(ORDINARY, 3))
    path = f"/v1/grids/{name}/series"
    response = service.tso.get(f"{path}?wait=60", headers={"Accept": "text/csv"})
    rows = list(csv.DictReader(response.text.splitlines()))
    assert response.headers["content-type"].startswith("text/csv")
    assert [float(row["p_max_mw"]) for row in rows] == pytest.approx([1.5, 1.51, 1.52])
    assert p_range(service.tso.get(f"{path}/2").json()) == pytest.approx((0.52, 1.52))
    assert service.tso.get(f"{path}/2?format=geojson").json()["geometry"]["type"] == "Polygon"
    assert [service.tso.get(f"{path}/{step}").status_code for step in (3, -1, "x")] == [404, 422, 422]


@pytest.mark.parametrize(
    ("settings", "certified"),
    [({}, True), ({"method": "ac"}, True), ({"certify": False}, False), ({"method": "gsk"}, False)],
)
def test_a_series_says_whether_its_bands_are_certified(service, name, settings, certified):
    push(service.dso, name, {"grid": battery_case()["grid"], "settings": settings})
    path = f"/v1/grids/{name}/series"
    service.dso.put(path, json=day(ORDINARY, 2)).raise_for_status()
    assert service.tso.get(f"{path}?wait=60").json()["certified"] is certified
    assert service.tso.get(f"{path}?format=csv").headers["x-certified"] == str(certified).lower()


def test_progress_shows_before_any_step_is_done(tmp_path):
    with Service(tmp_path, "--workers", "0") as service:
        put_day(service.alive(), "north", day(ORDINARY, 96))
        put_day(service, "north", day(ORDINARY, 4))
        status = service.tso.get("/v1/grids/north/series").json()
        assert (status["total"], status["done"], status["pending"]) == (4, 0, True)
        assert service.tso.get("/v1/grids/north/series/0").status_code == 202
        assert service.redis.xlen("pqflex:jobs:bulk:low") == 4


def test_one_failed_step_leaves_the_others(service, name):
    series = day(ORDINARY, 3)
    series["steps"][1]["state"]["loads"] = [{"bus": "secret-end", "p_mw": 1e5}]
    put_day(service, name, series)
    status = service.dso.get(f"/v1/grids/{name}/series?wait=60").json()
    assert [band["status"] for band in status["steps"]] == ["ok", "failed", "ok"]
    assert "power flow" in status["steps"][1]["failure"]["detail"]
    assert service.tso.get(f"/v1/grids/{name}/series/1").status_code == 409


def test_a_step_uses_its_own_forecast_and_never_the_live_one(service, name):
    def forecast(mw):
        return {"ders": [{"id": "secret-battery", "normal": {"mean_mw": mw, "std_mw": 0}}]}

    push(service.dso, name, battery_case() | {"forecast": forecast(0.1)})
    live = region(service.tso, name)
    series = day(ORDINARY, 2)
    series["steps"][0]["forecast"] = forecast(0.3)
    service.dso.put(f"/v1/grids/{name}/series", json=series)
    bands = service.tso.get(f"/v1/grids/{name}/series?wait=60").json()["steps"]
    assert [band["p_min_mw"] for band in bands] == pytest.approx([0.7, 0.51])
    assert region(service.tso, name) == live


def test_replacing_the_grid_computes_the_series_again(service, name):
    path = f"/v1/grids/{name}/series?wait=60"
    put_day(service, name, day(ORDINARY, 2))
    before = service.tso.get(path).json()
    push(service.dso, name, {"grid": battery_case(power_mw=0.1)["grid"]})
    after = service.tso.get(path).json()
    assert after["revision"] > before["revision"]
    assert after["steps"][0]["p_up_mw"] == pytest.approx(0.1)


def test_a_faulty_series_names_every_step_and_keeps_the_last_one(service, name):
    put_day(service, name, day(ORDINARY, 2))
    series = day(ORDINARY, 5)
    series["steps"][1]["state"]["loads"][0]["bus"] = "nowhere"
    series["steps"][3]["state"]["time"] = series["steps"][2]["state"]["time"]
    del series["steps"][4]["state"]["time"]
    faults = service.dso.put(f"/v1/grids/{name}/series", json=series).json()["errors"]
    pointers = ["/steps/1/state/loads/0/bus", "/steps/3/state/time", "/steps/4/state/time"]
    assert [fault["pointer"] for fault in faults] == pointers
    assert service.tso.get(f"/v1/grids/{name}/series").json()["total"] == 2


def test_a_deleted_series_is_gone(service, name):
    put_day(service, name, day(ORDINARY, 2))
    statuses = [
        service.dso.request(m, f"/v1/grids/{name}/series").status_code for m in ("DELETE", "GET", "DELETE")
    ]
    assert statuses == [204, 404, 404]
    assert service.redis.keys(f"pqflex:step:*:{name}") == []
