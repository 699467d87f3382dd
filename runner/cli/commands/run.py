"""`evalrun run`, `docker` and `local`: one command, with the isolation chosen in three ways."""

from collections.abc import Callable

from runner.cli.flags import options
from runner.cli.flags.options import Isolation, flattened, named_paths


def _command(isolation: Isolation, help_text: str) -> Callable[..., None]:
    @flattened
    def command(
        paths: options.Paths = None,
        *,
        suite: options.MoreSuites = None,
        skill: options.SkillPath = None,
        flags: options.RunFlags,
        judging: options.JudgeFlags,
        compare: options.CompareFlags,
        trigger: options.TriggerFlags,
        reuse: options.ReuseFlags,
        sandbox: options.SandboxFlags,
    ) -> None:
        from runner.cli.flags.requests import make_request, sandboxed_options
        from runner.cli.running import run_command

        request = make_request(named_paths(paths, suite), skill, flags, judging, compare, trigger)
        run_command(
            request.replace(agents=tuple(sandbox.agent or ()), **vars(reuse)),
            sandboxed_options(isolation, sandbox),
            flags,
        )

    command.__doc__ = help_text
    return command


run = _command(
    Isolation.AUTO,
    """Run a suite in Docker, or locally where Docker is not installed.

    Example: evalrun run skills/release-notes --baseline --runs 3
    """,
)
docker = _command(
    Isolation.DOCKER,
    """Run a suite, each trial in a fresh container.

    Example: evalrun docker skills/release-notes
    """,
)
local = _command(
    Isolation.LOCAL,
    """Run a suite, each trial in a temp folder on this machine.

    Example: evalrun local skills/release-notes --case changelog
    """,
)
