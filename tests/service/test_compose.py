"""The Docker files. No engine is needed: their commands run here as plain processes."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import redis
import yaml

from pqflex.service.runtime.programs import release_of
from tests.service.harness import (
    TOKENS,
    Process,
    Service,
    battery_case,
    environment,
    free_port,
    p_range,
    push,
    region,
    until,
)

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def local(command):
    """The command, with this installation's programs."""
    program, *args = command
    return {"pqflex": [sys.executable, "-m", "pqflex"], "python": [sys.executable]}.get(
        program, [program]
    ) + args


def variables(name, redis_port):
    filled = {
        key: re.sub(r"\$\{(\w+):\?.*\}", lambda match: TOKENS[match[1]], value)
        for key, value in SERVICES[name]["environment"].items()
    }
    return {key: value.replace("redis:6379", f"127.0.0.1:{redis_port}") for key, value in filled.items()}


def healthy(name, *args, **settings):
    command = [*local(SERVICES[name]["healthcheck"]["test"][1:]), *args]
    return subprocess.run(command, env=environment(**settings), capture_output=True).returncode == 0


@pytest.mark.skipif(
    not shutil.which("redis-server") and os.environ.get("CI") != "true",
    reason="redis-server is not installed",
)
def test_the_compose_commands_serve_a_region_and_pass_their_health_checks(tmp_path):
    port = free_port()
    api_variables, worker_variables = variables("api", port), variables("worker", port)
    with (
        Process(tmp_path, [*SERVICES["redis"]["command"], "--port", port, "--bind", "127.0.0.1"]),
        Service(tmp_path, command=local(SERVICES["api"]["command"]), **api_variables) as api,
    ):
        assert until(redis.Redis(port=port, host="127.0.0.1").ping)
        *program, argument = SERVICES["redis"]["healthcheck"]["test"][1:]
        assert subprocess.run([*program, "-p", str(port), argument], capture_output=True).returncode == 0
        assert healthy("api", PQFLEX_PORT=api.alive().port)
        assert not healthy("worker", **worker_variables)
        with Process(tmp_path, local(SERVICES["worker"]["command"]), **worker_variables):
            push(api.ready().dso, "north", battery_case())
            assert p_range(region(api.tso, "north")) == pytest.approx((0.5, 1.5))
            assert healthy("worker", **worker_variables)
        assert api.anonymous.get("/v1/grids").status_code == 401


def test_compose_has_no_default_secret_and_does_not_expose_redis():
    for token in TOKENS:
        assert SERVICES["api"]["environment"][token].startswith(f"${{{token}:?")
    assert "ports" not in SERVICES["redis"]
    assert SERVICES["redis"]["volumes"]


def test_no_container_runs_as_root():
    assert re.findall(r"^USER (.+)", DOCKERFILE, re.MULTILINE)[-1] not in ("0", "root")
    assert SERVICES["redis"]["user"] == "redis"


def test_the_image_copies_files_that_exist_and_checks_health_as_compose_does():
    kept = (ROOT / ".dockerignore").read_text().split()
    for line in re.findall(r"^COPY (.+)", DOCKERFILE, re.MULTILINE):
        for source in line.split()[:-1]:
            assert (ROOT / source).exists()
            assert f"!{source}" in kept
    check = re.search(r"^HEALTHCHECK .* CMD (.+)", DOCKERFILE, re.MULTILINE)[1]
    assert json.loads(check) == SERVICES["api"]["healthcheck"]["test"][1:]


def test_the_image_holds_a_server_that_any_user_can_run_and_that_opens_released_data(tmp_path):
    steps = [json.loads(step) for step in re.findall(r"^RUN (\[.+)", DOCKERFILE, re.MULTILINE)]
    *install, folder = next(step for step in steps if "install-server" in step)
    named = Path(re.search(r"PQFLEX_REDIS_SERVER=(\S+)", DOCKERFILE)[1])
    server = tmp_path / "server" / named.relative_to(folder)
    assert subprocess.check_output([*local(install), tmp_path / "server"], text=True) == f"{server}\n"
    assert all(path.stat().st_mode & 0o005 == 0o005 for path in (server, server.parent))
    assert release_of(server) >= ("Valkey", 9, 0)
    assert ["pqflex", "compile"] in steps
