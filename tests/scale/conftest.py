import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def short_folder():
    """At a path short enough for sockets."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        yield Path(name)
