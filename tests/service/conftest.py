from uuid import uuid4

import pytest

from tests.service.harness import TOKENS, running_service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One service with tokens, for the tests that do not break it."""
    with running_service(tmp_path_factory.mktemp("service"), **TOKENS) as running:
        yield running


@pytest.fixture
def name():
    return f"grid-{uuid4().hex[:8]}"
