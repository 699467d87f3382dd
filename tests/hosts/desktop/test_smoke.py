"""scripts/macos-smoke, against the stand-ins. Its sealed step is left to a real Mac."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import REPO, write


@pytest.mark.slow
def test_each_step_reports_its_own_outcome(mac, app, model, tmp_path):
    server = model("937")
    login = json.dumps({"claudeAiOauth": {"accessToken": "sk-ant-oat01-dummy-0123456789"}})
    write(tmp_path, {"security": f"#!/bin/sh\necho '{login}'\n"})
    (tmp_path / "security").chmod(0o755)
    mac.may_press_keys = False
    env = os.environ | {
        "EVALRUN": str(Path(sys.executable).with_name("evalrun")),
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "TMPDIR": str(tmp_path),
    }
    command = [REPO / "scripts/macos-smoke", "cowork", "keychain"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.stdout.split()[:4] == ["cowork", "FAILED", "keychain", "ok"], done.stderr
    assert done.returncode == 1
    assert "Privacy & Security > Accessibility" in done.stderr
    assert "sk-ant-oat01-dummy" in server.requests[0].headers["authorization"]


@pytest.mark.slow
def test_the_scripted_step_needs_no_account_and_takes_its_entry_away(mac, tmp_path):
    security = f"""#!/bin/sh
        case $1 in
        add-*) echo "$7" >"{tmp_path}/$3" ;;
        find-*) cat "{tmp_path}/$3" ;;
        delete-*) rm "{tmp_path}/$3" ;;
        esac"""
    (write(tmp_path, {"security": security}) / "security").chmod(0o755)
    env = os.environ | {
        "EVALRUN": str(Path(sys.executable).with_name("evalrun")),
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "TMPDIR": str(tmp_path),
    }
    command = [REPO / "scripts/macos-smoke", "scripted"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.stdout.split()[:2] == ["scripted", "ok"], done.stderr
    assert list(tmp_path.glob("Claude Code-*")) == []
