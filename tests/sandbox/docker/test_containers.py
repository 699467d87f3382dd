"""What only a container does."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from runner.errors import FailureKind, TrialError
from runner.sandbox.docker.fuse import FuseBypass
from runner.sandbox.docker.volume import new_volume
from runner.scripted.script import call
from runner.suite.checks import Script

copied = pytest.mark.parametrize("backend", ["docker"], indirect=True)
copied_or_layered = pytest.mark.parametrize("backend", ["docker", "overlay"], indirect=True)


def said(sandbox, command):
    return sandbox.run(Script(text=command)).output.split()


@copied
def test_a_sandbox_without_names_is_as_sealed_as_one_with_them(backend):
    for names, found in ((True, ["found"]), (False, [])):
        with backend.sandbox(sealed=True, names=names) as sandbox:
            assert said(sandbox, "getent hosts localhost >/dev/null && echo found") == found
            assert said(sandbox, "grep -lx 0x9 /sys/class/net/*/flags") == [
                "/sys/class/net/lo/flags"
            ]
            assert said(sandbox, "tail -n +2 /proc/net/route") == []


def test_localhost_resolves_where_a_trigger_query_has_a_set_up(model, run_suite, docker_ready):
    model(call("Skill", skill="notes"))
    query = {"query": "Go.", "should_trigger": True, "setup": "getent hosts localhost"}
    run = run_suite("docker", {"triggers": [query]}, "--runs", 1)
    assert (run.json["setup"]["network"], run.trial["fired"]) == ("none", True)


@copied_or_layered
def test_a_project_that_is_pruned_in_mid_run_is_an_error_and_not_an_empty_workspace(backend):
    backend.remover.shutdown()  # The trial of the overlay may still hold the volume.
    backend.api.remove_volume(backend.project.name)
    with (
        ThreadPoolExecutor() as remover,
        pytest.raises(TrialError) as raised,
        replace(backend, remover=remover).sandbox(sealed=True),
    ):
        pass
    assert raised.value.kind is FailureKind.SANDBOX_LOST


@copied
def test_folders_that_bypass_fuse_are_as_the_image_has_them_and_not_shared(backend):
    look = """stat -c '%a %U' ~ /tmp /workspace /usr/local/bin; ls -A ~ /tmp | grep -c left
              touch ~/left /tmp/left; test -w /usr/local/bin || node -p 1; claude --version"""
    is_mounted = "grep -c ' /usr/local/bin ' /proc/mounts"
    with replace(backend, bypass=None).sandbox(sealed=True, names=False) as sandbox:
        plain = said(sandbox, look)
    with new_volume(backend.api, backend.labels) as programs, ThreadPoolExecutor() as remover:
        bypass = FuseBypass(backend.api, backend.image_id, programs, backend.labels)
        bypassing = replace(backend, bypass=bypass, remover=remover)
        for mounted in "0001":
            with bypassing.sandbox(sealed=True, names=False) as sandbox:
                assert said(sandbox, is_mounted) == [mounted]
                assert said(sandbox, look) == plain
    assert plain[:8] == ["755", "agent", "1777", "root", "755", "agent", "755", "root"]
