"""Operators' formats over HTTP: tables and grid files in, flat replies and curves out."""

import csv
import math
from xml.etree import ElementTree

import pytest

from tests.service.harness import battery_case, moment, p_range, push, region

STATE_TABLE = "bus,id,p_mw\nsecret-pcc,,2.5\n,secret-battery,0\n"
MATPOWER = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 1.5 0.5 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 1 10 1 10 0];
mpc.branch = [1 2 0.01 0.02 0 0 0 0 0 0 1 -360 360];
"""


@pytest.mark.parametrize(
    ("content", "media_type"),
    [
        (STATE_TABLE.encode(), "text/csv"),
        (STATE_TABLE.encode("utf-16"), "application/x-www-form-urlencoded"),
        (
            "Bus;ID;P (kW)\r\nsecret-pcc;;2500,0\r\n;secret-battery;0\r\n".encode("utf-8-sig"),
            "Text/CSV; charset=utf-8",
        ),
    ],
)
def test_a_state_can_be_a_spreadsheets_table(service, name, content, media_type):
    push(service.dso, name, battery_case())
    response = service.dso.put(
        f"/v1/grids/{name}/state", content=content, headers={"Content-Type": media_type}
    )
    assert response.status_code == 202, response.text
    assert p_range(region(service.tso, name)) == pytest.approx((2, 3))


def test_a_forecast_can_be_a_table_and_its_faults_name_their_lines(service, name):
    push(service.dso, name, battery_case())

    def put(table):
        return service.dso.put(
            f"/v1/grids/{name}/forecast", content=table, headers={"Content-Type": "text/csv"}
        )

    assert put("id,mean_mw,std_mw\nsecret-battery,0.2,0\n").status_code == 202
    assert put("id,mean_mw,std_mw\nnobody,0.2,0\n").json()["detail"].startswith("line 2")
    assert p_range(region(service.tso, name)) == pytest.approx((0.8, 1.5))


def test_an_imported_file_can_be_pushed_as_it_comes_back(service, name):
    imported = service.dso.post("/v1/import", content=MATPOWER).json()
    assert [load["p_mw"] for load in imported["case"]["state"]["loads"]] == [1.5]
    push(service.dso, name, imported["case"])
    assert len(region(service.tso, name)["vertices"]) == 1


def test_a_file_that_cannot_be_imported_is_422(service):
    response = service.dso.post("/v1/import?pcc=7", content=MATPOWER)
    assert (response.status_code, "7" in response.json()["detail"]) == (422, True)
    assert service.dso.post("/v1/import", content=b"\x00\x01 no grid").status_code == 422


def test_the_flat_reply_gives_ranges_and_headroom_without_nesting(service, name):
    revision = push(service.dso, name, battery_case() | {"settings": {"segments": 256, "detail": True}})
    flat = service.dso.get(f"/v1/grids/{name}/headroom?p_mw=1.4&wait=60").json()
    assert not any(isinstance(value, list | dict) for value in flat.values())
    assert (flat["revision"], flat["stale"], flat["superseded"]) == (revision, False, False)
    assert (flat["p_min_mw"], flat["p_max_mw"], flat["p_up_mw"]) == pytest.approx((0.5, 1.5, 0.5))
    assert flat["q_max_at_p_mvar"] == pytest.approx(math.sqrt(1 - 0.4**2), abs=1e-3)


def test_each_curve_has_its_targets_signs_and_says_how_current_it_is(service, name):
    data = battery_case()
    data["state"]["time"] = moment(-1000)
    push(service.dso, name, data)
    plain, table, pandapower, cgmes = (
        service.tso.get(f"/v1/grids/{name}/curve?wait=60&format={form}")
        for form in ("json", "csv", "pandapower", "cgmes")
    )
    imports = [row["p_mw"] for row in plain.json()["rows"]]
    injections = [-p_mw for p_mw in reversed(imports)]
    assert (imports[0], imports[-1]) == pytest.approx((0.5, 1.5))
    assert [float(row["p_mw"]) for row in csv.DictReader(table.text.splitlines())] == imports
    assert [row["p_mw"] for row in pandapower.json()["rows"]] == injections
    assert [
        float(x.text) for x in ElementTree.fromstring(cgmes.content).findall(".//{*}CurveData.xvalue")
    ] == injections
    assert (plain.json()["stale"], pandapower.json()["stale"], table.headers["x-flags"]) == (
        True,
        True,
        "stale",
    )
    assert "stale" in cgmes.text


def test_an_empty_region_has_no_curve_for_a_transmission_model(service, name):
    data = battery_case()
    data["grid"]["buses"][1]["vm_max_pu"] = 0.95
    push(service.dso, name, data)
    assert service.tso.get(f"/v1/grids/{name}/curve?wait=60").json()["rows"] == []
    assert service.tso.get(f"/v1/grids/{name}/curve?format=cgmes").status_code == 409
