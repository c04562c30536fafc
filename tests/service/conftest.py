import os
import shutil
from pathlib import Path
from uuid import uuid4

import pytest

from pqflex.service.runtime.conda import conda_valkey
from tests.service.harness import TOKENS, running_service


@pytest.fixture(scope="session")
def anyio_backend():
    return "asyncio"


@pytest.fixture(scope="session")
def redis_program():
    found = shutil.which("redis-server")
    if not found and os.environ.get("CI") != "true":
        pytest.skip("redis-server is not installed")
    return Path(found)


@pytest.fixture(scope="session")
def valkey_program():
    return conda_valkey()


@pytest.fixture(scope="session", params=["redis", "valkey"])
def program(request):
    """Each of the two servers."""
    return request.getfixturevalue(f"{request.param}_program")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One service with tokens, for the tests that do not break it."""
    with running_service(tmp_path_factory.mktemp("service"), **TOKENS) as running:
        yield running


@pytest.fixture
def name():
    return f"grid-{uuid4().hex[:8]}"
