"""CGMES through the command, the routes and the client."""

import json

import pytest
from typer.testing import CliRunner

from pqflex import Case
from pqflex.cli import app
from pqflex.client import Client
from tests.formats.cgmes.exports import (
    as_bytes,
    files,
    our_flow,
    their_flow,
    town,
    town_files,
    town_flow,
    zip_of,
    zipped,
)
from tests.service.harness import DSO_TOKEN, moment, region


def quarter_hour(number):
    """The town with another load, and with a unit that holds a voltage, which takes a power flow to read."""
    net = town()
    net.update_loads(id="mill", p0=2.0 + number)
    net.update_generators(id="chp", target_v=20.7, voltage_regulator_on=True)
    flow = their_flow(net)
    return files(net, time=moment(10 * number - 100)), flow


def written(folder, texts):
    folder.mkdir()
    for profile, text in texts.items():
        (folder / f"{profile}.xml").write_text(text, encoding="utf-8")
    return {profile: folder / f"{profile}.xml" for profile in texts}


def form(texts, *profiles):
    return [("file", (f"{profile}.xml", texts[profile].encode())) for profile in profiles]


def test_the_command_imports_files_and_applies_a_later_ssh(tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(app, ["import", *map(str, arguments)], catch_exceptions=False)
        case = Case.model_validate_json(result.stdout)
        return our_flow(case.grid, case.state), result

    (texts, flow), (later_texts, later_flow) = quarter_hour(0), quarter_hour(1)
    first, later = written(tmp_path / "first", texts), written(tmp_path / "later", later_texts)
    found, result = run(*first.values())
    assert found == pytest.approx(flow, abs=1e-5) == run(tmp_path / "first")[0]
    assert (
        'note: Regulators move these taps, unless the option taps is fixed: T ("Trafo Süd")' in result.stderr
    )
    (tmp_path / "case.json").write_text(result.stdout, encoding="utf-8")
    found, _ = run(tmp_path / "case.json", "--state", later["SSH"], "--state", later["SV"])
    assert found == pytest.approx(later_flow, abs=1e-5)


def test_each_later_ssh_gives_the_tso_a_region_at_its_flow(service, name, tmp_path):
    with Client(service.url, DSO_TOKEN, trust_env=False) as client:
        written(tmp_path / "export", quarter_hour(0)[0])
        client.put_grid(name, client.import_case(tmp_path / "export").case.grid)
        url = f"/v1/grids/{name}/state"
        pushes = [
            lambda texts: service.dso.put(url, content=texts["SSH"].encode()).raise_for_status(),
            lambda texts: service.dso.put(url, content=zip_of(texts, "SSH", "TP", "SV")).raise_for_status(),
            lambda texts: service.dso.put(url, files=form(texts, "SSH", "SV")).raise_for_status(),
            lambda texts: client.put_state(name, as_bytes(texts, "SSH", "SV")),
        ]
        for number, push in enumerate(pushes, start=1):
            texts, flow = quarter_hour(number)
            push(texts)
            answer = region(service.tso, name)
            point = answer["operating_point"]
            assert complex(point["p_mw"], point["q_mvar"]) == pytest.approx(flow, abs=1e-4)
            assert answer["status"] == "ok"
            assert not any(word in json.dumps(answer) for word in ("Mill", "Trafo", "chp"))
    receipt = service.dso.put(url, content=zip_of(quarter_hour(5)[0], "SSH")).json()
    assert any(
        note.startswith("The Q limit is reached") and note.endswith("chp") for note in receipt["notes"]
    )
    assert service.dso.put(url, content=zip_of(quarter_hour(1)[0], "SSH")).status_code == 409
    refused = service.dso.put(url, content=zip_of(texts, "SV"))
    assert (refused.status_code, "SSH profile" in refused.text) == (422, True)


def test_the_import_route_takes_a_zip_or_a_form(service):
    texts = town_files("2.4.15")
    for upload in {"content": zip_of(texts)}, {"files": form(texts, "EQ", "TP", "SSH")}:
        case = Case.model_validate(service.dso.post("/v1/import", **upload).raise_for_status().json()["case"])
        assert our_flow(case.grid, case.state) == pytest.approx(town_flow(), abs=1e-6)
    refused = service.dso.post("/v1/import", content=zip_of(texts, "EQ", "SSH"))
    assert (refused.status_code, "TP profile" in refused.text) == (422, True)


def test_inner_archives_count_towards_the_body_limit(service):
    inner = zipped({"EQ.xml": b"<a>" + b" " * 40 * 2**20})
    for upload in (
        {"content": zipped({"1.zip": inner, "2.zip": inner})},
        {"files": [("f", ("1.zip", inner))] * 2},
    ):
        assert service.dso.post("/v1/import", **upload).status_code == 413
