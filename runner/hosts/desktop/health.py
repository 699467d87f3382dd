"""Whether `evalrun desktop` can work here. It presses no key and does not start the app."""

from pathlib import Path

from runner.errors import TrialError
from runner.health import Diagnosis
from runner.hosts.base import CancelToken
from runner.hosts.desktop import programs
from runner.hosts.desktop.config import DriverSettings
from runner.hosts.desktop.mac import Mac
from runner.hosts.desktop.session import find_records
from runner.text import counted

_APP = "Claude Desktop"


def examine(*, permissions: bool = True) -> list[Diagnosis]:
    """Return diagnoses, at worst warnings, since every other command works without the app.

    Checking the `permissions` sends an Apple event, for which macOS asks the user's consent.
    """
    try:
        programs.require_macos()
    except TrialError:
        return [Diagnosis(_APP, "absent", "`evalrun desktop` needs macOS.")]
    defaults = DriverSettings()
    app = Mac(defaults.app_name, CancelToken())
    try:
        bundle = app.bundle_id()
    except TrialError:
        return [Diagnosis(_APP, "absent", "It is not installed.", programs.INSTALL_FIX)]
    more = "" if permissions else " `evalrun doctor --desktop` also checks its permissions."
    return [
        Diagnosis(_APP, "ok", f"It is installed, as {bundle}.{more}"),
        *(_permissions(app) if permissions else ()),
        _sessions(Path(defaults.data_dir).expanduser()),
    ]


def _permissions(app: Mac) -> list[Diagnosis]:
    automation, accessibility = "Automation permission", "Accessibility permission"
    try:
        may_press_keys = app.may_press_keys()
    except TrialError as error:
        return [Diagnosis.of(automation, error, "warning")]
    fix = programs.ACCESSIBILITY_FIX
    granted = Diagnosis(accessibility, "ok", "This terminal may press keys.")
    denied = Diagnosis(accessibility, "warning", "No key can be pressed.", fix)
    controls = Diagnosis(automation, "ok", "This terminal may control System Events.")
    return [controls, granted if may_press_keys else denied]


def _sessions(root: Path) -> Diagnosis:
    name = "Cowork sessions"
    if count := sum(1 for _ in find_records(root)):
        return Diagnosis(name, "ok", f"{counted(count, 'local session')} in {root}.")
    return Diagnosis(
        name,
        "warning",
        f"There is none in {root}. Cloud tasks leave nothing on disk.",
        'Switch off Settings > Cowork > "Run new tasks in the cloud", and run one task by hand.',
    )
