"""The host behind `evalrun computer run`."""

from contextlib import AbstractContextManager

from runner.hosts.base import Host, RunContext
from runner.hosts.tool_loop.computer_options import ComputerOptions
from runner.hosts.tool_loop.host import open_loop_host
from runner.surfaces.computer.factory import driver_for


def open_host(options: ComputerOptions, context: RunContext) -> AbstractContextManager[Host]:
    driver = driver_for(options.backend, options.driver)  # First, since the rest needs the extra.
    from runner.hosts.tool_loop.computer_trials import open_desktops

    return open_loop_host(options, context, open_desktops(options, context, driver))
