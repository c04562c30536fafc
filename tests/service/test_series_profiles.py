"""A day ahead from wide tables, and with stored energy."""

import pandas as pd
import pytest

from pqflex.client import Client
from tests.service.harness import push
from tests.studies.cases import battery_grid, battery_state, table, time_of
from tests.studies.test_profiles import workbook

LOADS, PLAN = table({"2": [1, 2, 3, 4]}, 60), table({"store": [0, 0, 0.8, 0]}, 60)


@pytest.fixture
def path(service, name):
    push(service.dso, name, {"grid": battery_grid(energy_max_mwh=2), "state": battery_state(soc_percent=50)})
    return f"/v1/grids/{name}/series"


def column(service, path, name):
    return [band[name] for band in service.tso.get(f"{path}?wait=60").json()["steps"]]


def sheets():
    times = [time_of(step, 60).replace(tzinfo=None) for step in range(4)]
    loads, plan = (
        [["time", key], *zip(times, p, strict=True)]
        for key, p in ((2, [1, 2, 3, 4]), ("store", [0, 0, 0.8, 0]))
    )
    return workbook(load_p_mw=loads, p_mw=plan)


def parquet():
    return pd.DataFrame({"time": [time_of(step, 60) for step in range(4)], "2": [1, 2, 2.2, 4]}).to_parquet()


@pytest.mark.parametrize(
    "request_",
    [
        lambda: {"files": {"load_p_mw": LOADS, "p_mw": PLAN}},
        lambda: {"files": {"load_p_mw": parquet()}},
        lambda: {"content": sheets(), "params": {"timezone": "UTC"}},
        lambda: {"content": table({"2": [1, 2, 2.2, 4]}, 60), "params": {"field": "load_p_mw"}},
    ],
    ids=["form", "parquet", "workbook", "one table"],
)
def test_profiles_become_steps_on_the_stored_state(service, path, request_):
    response = service.dso.put(path, **request_())
    assert response.status_code == 202, response.text
    assert column(service, path, "p_mw") == pytest.approx([1, 2, 2.2, 4])
    assert column(service, path, "q_mvar") == pytest.approx([0.25] * 4)
    assert column(service, path, "time")[1] == "2027-01-11T01:00:00Z"


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"content": LOADS}, "the parameter field"),
        ({"files": {"p_mw": LOADS}}, 'p_mw: line 1: the column "2"'),
        ({"files": {"load_p_mw": LOADS.replace(b"+00:00", b"")}}, "the parameter timezone"),
        ({"files": {"load_p_mw": table({"2": [1] * 401})}}, "more than 400 rows"),
        (
            {"content": b"--x\r\n\r\n1", "headers": {"Content-Type": "multipart/form-data; boundary=x"}},
            "cut off",
        ),
    ],
)
def test_a_faulty_table_is_refused_and_keeps_the_last_series(service, path, request_, message):
    service.dso.put(path, files={"load_p_mw": LOADS})
    response = service.dso.put(path, **request_)
    assert response.status_code == 422
    assert message in response.json()["detail"]
    assert service.tso.get(path).json()["total"] == 4


def test_without_a_stored_state_the_profiles_must_name_every_der(service, name):
    push(service.dso, name, {"grid": battery_grid()})
    path = f"/v1/grids/{name}/series"
    (fault,) = service.dso.put(path, files={"load_p_mw": LOADS}).json()["errors"]
    assert fault["element_id"] == "store"
    assert (
        "no stored state"
        in service.dso.put(path, files={"load_p_mw": LOADS, "p_mw": PLAN}).json()["notes"][0]
    )


def test_the_setting_carries_energy_through_a_series_that_is_stored_already(service, name, path):
    with Client(str(service.dso.base_url), service.dso.headers["Authorization"].split()[1]) as dso:
        dso.put_profiles(name, {"load_p_mw": LOADS, "p_mw": PLAN})
        assert column(service, path, "p_down_mw") == pytest.approx([1, 1, 0.2, 1])
        dso.put_settings(name, {"carry_energy": True})
        assert column(service, path, "p_down_mw") == pytest.approx([0.2, 0.2, 0.2, 0.2])
        assert "one call" in dso.series(name).note
        dso.put_grid(name, battery_grid(energy_max_mwh=2, discharge_efficiency=0.9))
        assert column(service, path, "p_down_mw") == pytest.approx([0.1] * 4)
        dso.put_profiles(name, {"p_mw": table({"store": [0.5, 0.5, 0]}, 60)})
    assert [any("in this step" in w for w in ws) for ws in column(service, path, "warnings")] == [0, 1, 0]
    assert '"store"' not in service.tso.get(path).text
