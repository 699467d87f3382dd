"""Prints one row per measure. A missed target is marked, but the exit code is still 0."""

import argparse
import os
import platform
from pathlib import Path
from tempfile import TemporaryDirectory

from bench import harbor, memory, overhead, peer, repository, soak

MEASURES = {
    "peer": peer.against_the_peer,
    "auto": peer.with_auto_jobs,
    "bare": overhead.against_bare_loops,
    "codex": overhead.codex_against_bare_loops,
    "project": overhead.large_project,
    "repository": repository.many_skills,
    "memory": memory.memory,
    "help": overhead.start_up,
    "soak": soak.long_soak,
    "harbor": harbor.against_harbor,
}
USUAL = [name for name in MEASURES if name not in ("soak", "harbor")]

parser = argparse.ArgumentParser("scripts/bench", description="Measure evalrun's speed and memory.")
parser.add_argument("names", nargs="*", help=f"Default: {', '.join(USUAL)}. Also: soak, harbor.")
names = parser.parse_args().names or USUAL
if unknown := [name for name in names if name not in MEASURES]:
    parser.error(f"there is no measure called {unknown[0]}")

print(f"Against the scripted model, on {os.cpu_count()} cores, {platform.system()}.")
print(f"{'Measure':40}{'Value':>7}{'Reach':>7}")
for name in names:
    with TemporaryDirectory(prefix="bench-") as folder:
        for row in MEASURES[name](Path(folder)):
            verdict = "" if row.value <= row.target else "missed"
            line = f"{row.measure:40}{row.value:7.3g}{row.target:7.3g}  {verdict:7}{row.figures}"
            print(line, flush=True)
