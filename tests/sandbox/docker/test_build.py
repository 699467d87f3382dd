"""When and how the image is built, shown on small Dockerfiles that need no network."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from docker.auth import AuthConfig

from runner import paths
from runner.errors import UnavailableError
from runner.hosts.agents.claude_code.installation import standard_image
from runner.sandbox.docker import image as images
from runner.sandbox.docker import recipe
from runner.sandbox.docker.engine import connect
from runner.sandbox.docker.image import BaseUnavailable, built_image, ensure_base, ensure_image
from tests.gateway.servers import self_signed
from tests.sandbox.docker.engines import closed_port, relay
from tests.support import write


class Bench:
    """Stands a Dockerfile of the test's own in for the shipped one."""

    def __init__(self, client, folder):
        self.client, self.folder = client, folder
        self.mark = uuid.uuid4().hex
        self.said = []
        found = (client.images.list(name) for name in (images.LOCAL_BASE, recipe.default_base()))
        self.real_base = next((listed[0] for listed in found if listed), None)
        self.local_base = f"evalrun-test-{self.mark}:local"

    def dockerfile(self, step="", base=None):
        lines = [f"ARG BASE={base or self.real_base.id}", "FROM $BASE", f"LABEL test={self.mark}"]
        write(self.folder, {"Dockerfile": "\n".join([*lines, step])})

    def ensure(self, client=None, image=None, rebuild=False):
        spec = standard_image(image)
        return ensure_image(client or self.client, spec, rebuild=rebuild, progress=self.said.append)

    @property
    def builds(self):
        return sum(line.startswith("Building") for line in self.said)


@pytest.fixture
def bench(docker_client, image, tmp_path, monkeypatch):
    bench = Bench(docker_client, tmp_path)
    bench.real_base = bench.real_base or docker_client.images.get(image.id)
    monkeypatch.setattr(paths, "_PACKAGE", tmp_path / "runner")
    monkeypatch.setattr(images, "LOCAL_BASE", bench.local_base)
    yield bench
    while ours := docker_client.api.images(filters={"label": f"test={bench.mark}"}):
        docker_client.api.remove_image(ours[0]["Id"], force=True)
    if docker_client.images.list(bench.local_base):
        docker_client.images.remove(bench.local_base)


@pytest.mark.slow
def test_two_runs_at_once_build_once_and_rebuild_builds_again(bench):
    bench.dockerfile("RUN echo hello > /greeting")
    assert built_image(bench.client, standard_image()) is None
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(lambda _: bench.ensure(), range(2))
    assert first == second == built_image(bench.client, standard_image())
    assert bench.builds == 1
    assert bench.said[-1].endswith(": RUN echo hello > /greeting")

    again = bench.ensure(rebuild=True)
    assert (again.name, bench.builds) == (first.name, 2)
    assert again.id != first.id


def test_the_name_follows_the_content(bench):
    def name(step="", base_id="", version=None):
        bench.dockerfile(step)
        return recipe.standard_recipe("base", base_id, standard_image(None, version)).name

    assert name() == name()
    assert len({name(), name("ENV A=1"), name(base_id="other"), name(version="2.0.1")}) == 4


def test_a_failed_build_shows_the_steps_output_and_leaves_no_container(bench):
    bench.dockerfile("RUN printf 'E: no such \\033[31mpackage\\n' >&2; exit 100")
    with pytest.raises(UnavailableError) as raised:
        bench.ensure()
    assert raised.value.message == "The image could not be built:\n  E: no such package"
    assert built_image(bench.client, standard_image()) is None
    assert not bench.client.api.containers(all=True, filters={"label": f"test={bench.mark}"})


def test_with_no_registry_a_local_base_is_asked_for_and_then_found(bench):
    with closed_port() as port:
        bench.dockerfile(base=f"127.0.0.1:{port}/debian")
        with pytest.raises(BaseUnavailable, match="scripts/base-image"):
            ensure_base(bench.client, standard_image(), print)
        with pytest.raises(BaseUnavailable):
            bench.ensure()

        bench.real_base.tag(*bench.local_base.split(":"))
        ensure_base(bench.client, standard_image(), pytest.fail)
        assert bench.ensure() == built_image(bench.client, standard_image())


@pytest.mark.slow
def test_a_broken_credential_helper_stops_no_build(bench, home, monkeypatch):
    write(home, {".docker/config.json": json.dumps({"credsStore": "not-installed"})})
    bench.dockerfile()
    with relay(bench.client) as port:
        for name in ("DOCKER_CONFIG", "DOCKER_TLS_VERIFY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{port}")
        with closing(connect()) as client:
            assert bench.ensure(client) == built_image(bench.client, standard_image())


@pytest.mark.parametrize("event", [{"error": "denied"}, {"errorDetail": {"message": "denied"}}])
def test_an_error_in_a_stream_is_seen_in_its_old_form_and_its_new(bench, monkeypatch, event):
    for stream in ("pull", "build"):
        monkeypatch.setattr(bench.client.api, stream, lambda *_, **__: (it for it in [event]))
    for base in (None, "evalrun-no-such-base"):
        bench.dockerfile(base=base)
        with pytest.raises(UnavailableError, match="denied"):
            bench.ensure()


def test_a_cached_base_for_another_processor_is_not_built_on(bench, monkeypatch):
    asked, api = [], bench.client.api
    monkeypatch.setattr(api, "version", lambda: {"Arch": "riscv64"})
    monkeypatch.setattr(api, "pull", lambda _, **how: asked.append(how) or [{"error": "offline"}])
    bench.dockerfile()
    with pytest.raises(BaseUnavailable):
        bench.ensure()
    assert [how["platform"] for how in asked] == ["linux/riscv64"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stale_credential_helper_brings_no_python_warning(bench, monkeypatch):
    monkeypatch.setattr(bench.client.api, "_auth_configs", AuthConfig({"credsStore": "gone"}))
    with closed_port() as port, pytest.raises(UnavailableError, match="could not be pulled"):
        bench.ensure(image=f"127.0.0.1:{port}/debian")


@pytest.mark.slow
def test_a_build_has_the_users_proxy_and_ca_under_the_same_name(bench, tmp_path, monkeypatch):
    bench.dockerfile('RUN echo "$https_proxy" && grep -c PRIVATE "$NODE_EXTRA_CA_CERTS"')
    name = recipe.standard_recipe("base", "", standard_image()).name
    monkeypatch.setenv("HTTPS_PROXY", "http://proxy.test:3128")
    monkeypatch.setenv("NODE_EXTRA_CA_CERTS", str(self_signed(tmp_path, "api.test")))
    with pytest.raises(UnavailableError) as raised:  # grep finds the file, and no key in it.
        bench.ensure()
    assert raised.value.message.split()[-2:] == ["http://proxy.test:3128", "0"]
    assert recipe.standard_recipe("base", "", standard_image()).name == name
