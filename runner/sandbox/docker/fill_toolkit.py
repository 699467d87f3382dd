"""Run as root in the agent's image: copies its programs and a Python into the given folder.

That Python brings its loader and libraries, so it needs nothing of the image that it runs in.
"""

import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

_UNUSED = ("test", "config-*", "site-packages", "idlelib", "lib2to3", "pydoc_data", "ensurepip")


def main(toolkit: Path) -> None:
    shutil.copytree("/usr/local/bin", toolkit / "bin", symlinks=True, dirs_exist_ok=True)
    stdlib, home = Path(sysconfig.get_path("stdlib")), toolkit / "python"
    unused = shutil.ignore_patterns(*_UNUSED)
    shutil.copytree(stdlib, home / "lib" / stdlib.name, ignore=unused, symlinks=True)
    (home / "bin").mkdir()
    shutil.copy2(sys.executable, home / "bin/python3")
    programs = [sys.executable, *map(str, stdlib.glob("lib-dynload/*.so"))]
    linked = subprocess.run(["ldd", *programs], capture_output=True, text=True, check=False).stdout
    for library in map(Path, set(re.findall(r"(/\S+) \(0x", linked))):
        is_loader = library.name.startswith("ld-")
        shutil.copy2(library, home / "lib" / ("ld.so" if is_loader else library.name))
    start = home / "start"
    command = f"{home}/lib/ld.so --library-path {home}/lib {home}/bin/python3"
    start.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    start.chmod(0o755)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
