import pytest

from runner.sandbox.docker.backend import MOST_FILES_TO_COPY, docker_backend
from runner.sandbox.local.backend import local_backend
from runner.sandbox.project.selection import select
from runner.sandbox.project.snapshot import take_snapshot
from runner.sandbox.scratch import scratch_folder
from runner.suite.model import Include
from tests.support import write


@pytest.fixture(
    params=["local", "docker", "overlay", pytest.param("podman", marks=pytest.mark.slow)]
)
def backend(request, tmp_path):
    files = {"a.txt": "alpha", "src/b.txt": "beta", "lib/in/c": "", "doc/in/c": "", "old/x/y": ""}
    many = (
        {f"many/{n}": "" for n in range(MOST_FILES_TO_COPY)} if request.param == "overlay" else {}
    )
    project = write(tmp_path / "project", files | many)
    with scratch_folder() as scratch:
        snapshot = take_snapshot(select(project, Include(), {}), scratch / "project")
        if request.param == "local":
            with local_backend(scratch, snapshot) as opened:
                yield opened
            return
        client, image = map(request.getfixturevalue, ("docker_client", "image"))
        if request.param == "podman":
            client = request.getfixturevalue("podman").client
        with docker_backend(client, image, snapshot, 2**29) as opened:
            assert opened.overlay == bool(many)
            yield opened
