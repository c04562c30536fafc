"""The gateway's entry in docker-compose.yml. No engine is needed: it runs here as a plain process."""

import re
from pathlib import Path

import pytest
import yaml

from tests.gateway.masters import LOOPBACK, interrogate
from tests.service.harness import PQFLEX, TOKENS, Process, battery_case, push, region

ROOT = Path(__file__).parents[2]
ENTRY = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["iec104"]


def filled(text, variables):
    def value(match):
        name, operator, rest = match.groups()
        return variables[name] if operator == "?" else variables.get(name, rest)

    return re.sub(r"\$\{(\w+):([?-])(.*?)\}", value, text)


def test_the_compose_command_serves_a_region(service, tmp_path):
    push(service.dso, "composed", battery_case(4))
    region(service.tso, "composed")
    dotenv = TOKENS | {"PQFLEX_IEC104_GRID": "composed=7", "PQFLEX_IEC104_ALLOW": LOOPBACK}
    variables = {name: filled(value, dotenv) for name, value in ENTRY["environment"].items()}
    variables["PQFLEX_IEC104_URL"] = variables["PQFLEX_IEC104_URL"].replace("http://api:8000", service.url)
    command = [*PQFLEX, *ENTRY["command"][1:], "--host", LOOPBACK, "--port", 0, "--timeout-s", 60]
    with Process(tmp_path, command, **variables, no_proxy="*") as gateway:
        gateway.once(lambda: gateway.logged("grid available"))
        assert interrogate(gateway.logged("serving")[0]["port"], 7)[1001].value == pytest.approx(4)


def test_a_stack_without_the_gateway_needs_no_new_variable():
    assert ENTRY["profiles"] == ["iec104"]
    assert filled(ENTRY["environment"]["PQFLEX_IEC104_GRID"], TOKENS) == ""
    assert filled(ENTRY["environment"]["PQFLEX_IEC104_ALLOW"], TOKENS) == ""


def test_the_container_gets_no_dso_token_no_way_to_redis_and_only_a_loopback_port():
    assert "DSO" not in str(ENTRY)
    assert "store" not in ENTRY.get("networks", [])
    assert [filled(port, {}) for port in ENTRY["ports"]] == ["127.0.0.1:2404:2404"]
    assert re.search(r"pip install .*\[.*iec104", (ROOT / "Dockerfile").read_text())
