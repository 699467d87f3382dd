"""Starting the driver, and what `doctor` and the demo say where something is missing."""

import ctypes
import sys
from types import SimpleNamespace

import anyio
import psutil
import pytest

from runner.cli.demos import computer as demo
from runner.errors import TrialError, UnavailableError
from runner.surfaces.computer import health
from runner.surfaces.computer.desktops import real_desktop
from runner.surfaces.computer.driver import DriverRestarted, pinned_version, start_driver
from runner.surfaces.computer.factory import driver_version
from runner.surfaces.computer.permissions import require_permissions
from tests.support import write
from tests.surfaces.computer.desk import need_desktop, need_driver

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="about Linux")


def program(folder, text):
    path = write(folder, {"driver": f"#!/bin/sh\n{text}\n"}) / "driver"
    path.chmod(0o755)
    return path


def test_the_driver_gets_no_secret_has_telemetry_off_and_may_die(tmp_path, monkeypatch):
    monkeypatch.setenv("ANTHROPIC_API_KEY", "dummy")
    wrapper = program(tmp_path, f"env > env; echo $$ > pid; exec '{need_driver()}' \"$@\"")

    async def use():
        async with start_driver(wrapper, {"CUA_DRIVER_RS_UPDATE_CHECK": "true"}) as driver:
            assert driver.version == pinned_version()
            psutil.Process(int((tmp_path / "pid").read_text())).kill()
            await driver.call("list_windows", {})

    with pytest.raises(TrialError, match="cua-driver did not answer list_windows"):
        anyio.run(use)
    env = (tmp_path / "env").read_text().splitlines()
    off = {"CUA_DRIVER_RS_TELEMETRY_ENABLED=false", "CUA_DRIVER_RS_UPDATE_CHECK=false"}
    assert off <= {*env} and "ANTHROPIC_API_KEY=dummy" not in env


def test_a_driver_that_xlib_ends_over_a_closed_window_is_replaced(tmp_path):
    dying = "echo 'X Error of failed request:  BadWindow (invalid Window parameter)' >&2"
    wrapper = program(tmp_path, f"echo $$ >> pids; '{need_driver()}' \"$@\"; {dying}")

    def shells():
        return [int(pid) for pid in (tmp_path / "pids").read_text().split()]

    async def use():
        async with start_driver(wrapper, {}) as driver:
            psutil.Process(shells()[0]).children()[0].kill()
            with pytest.raises(DriverRestarted):
                await driver.call("list_windows", {})
            await driver.call("get_config", {})

    anyio.run(use)
    assert [psutil.pid_exists(pid) for pid in shells()] == [False, False]


def test_a_driver_that_does_not_start_says_why(tmp_path):
    with pytest.raises(TrialError, match=r"did not start as an MCP server\. libXi is missing"):
        anyio.run(driver_version, program(tmp_path, "echo libXi is missing >&2; exit 127"))


def test_a_driver_with_other_tools_is_refused(tmp_path):
    other = program(tmp_path, f"exec '{sys.executable}' -m mcp_server_time --local-timezone UTC")
    with pytest.raises(TrialError, match="lacks list_windows, get_window_state, click"):
        anyio.run(driver_version, other)


@on_linux
def test_doctor_on_linux():
    need_desktop()
    driver, virtual = health.examine()
    assert (driver.state, virtual.state) == ("ok", "ok") and pinned_version() in driver.detail


def test_doctor_names_the_place_of_a_macos_permission(monkeypatch):
    """Only macOS's two answers are stood in for."""
    need_driver()
    frameworks = SimpleNamespace(
        AXIsProcessTrusted=lambda: True, CGPreflightScreenCaptureAccess=lambda: False
    )
    monkeypatch.setattr(
        "runner.surfaces.computer.permissions.sys", SimpleNamespace(platform="darwin")
    )
    monkeypatch.setattr(
        "runner.surfaces.computer.permissions.ctypes",
        SimpleNamespace(CDLL=lambda _: frameworks, c_bool=ctypes.c_bool),
    )
    accessibility, recording = health.examine()[1:3]
    assert (accessibility.state, recording.state) == ("ok", "warning")
    assert "System Settings > Privacy & Security > Screen & System Audio Rec" in recording.fix
    with pytest.raises(UnavailableError, match="no permission for Screen Recording"):
        require_permissions()


@on_linux
def test_what_is_missing_on_linux_is_named(monkeypatch, tmp_path):
    with pytest.raises(UnavailableError, match=r"DISPLAY is not set.*--virtual"):
        real_desktop()
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UnavailableError, match="sudo apt-get install xvfb dbus openbox"):
        demo.run_demo(tmp_path)
