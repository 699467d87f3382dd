import pytest

from runner.sandbox.docker.backend import docker_backend
from runner.sandbox.local import LocalBackend
from runner.sandbox.project import select
from runner.sandbox.scratch import scratch_folder
from runner.sandbox.snapshot import take_snapshot
from runner.suite.model import Include
from tests.support import write


@pytest.fixture(params=["local", "docker"])
def backend(request, tmp_path, claude):
    project = write(tmp_path / "project", {"a.txt": "alpha", "src/b.txt": "beta"})
    with scratch_folder() as scratch:
        snapshot = take_snapshot(select(project, Include(), {}), scratch / "project")
        if request.param == "local":
            yield LocalBackend(scratch, snapshot, str(claude))
            return
        client, image = map(request.getfixturevalue, ("docker_client", "image"))
        with docker_backend(client, image, snapshot, 2**29) as opened:
            yield opened
