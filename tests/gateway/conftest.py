from contextlib import ExitStack

import pytest

from tests.auth.conftest import keychain as keychain
from tests.gateway.servers import open_gateway, serving
from tests.support import DUMMY_KEY


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda *args, **kwargs: stack.enter_context(serving(*args, **kwargs))


@pytest.fixture
def admit(home, monkeypatch):
    """`admit(url)` gives a ticket of a new gateway to the API at that address."""
    monkeypatch.setenv("ANTHROPIC_API_KEY", DUMMY_KEY)
    with ExitStack() as stack:

        def start(url=None, **options):
            if url:
                monkeypatch.setenv("ANTHROPIC_BASE_URL", url)
            gateway = stack.enter_context(open_gateway(**options))
            return stack.enter_context(gateway.admit())

        yield start
