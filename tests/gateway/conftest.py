import pytest

from tests.service.harness import TOKENS, running_service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("behind-gateway"), **TOKENS) as running:
        yield running
