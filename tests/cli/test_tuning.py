import platform
import subprocess
import sys

import pytest

COUNT_HEAPS = """
import ctypes, sys, threading
from runner.cli.tuning import tune_process
if sys.argv[1] == "tuned":
    tune_process()
all_started = threading.Barrier(5)
for _ in range(4):
    threading.Thread(target=lambda: (bytearray(5000), all_started.wait())).start()
all_started.wait()
ctypes.CDLL(None).malloc_stats()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has arenas")
def test_threads_share_one_heap_so_that_a_long_run_does_not_grow():
    def heaps(how):
        done = subprocess.run([sys.executable, "-c", COUNT_HEAPS, how], capture_output=True)
        return done.stderr.count(b"Arena ")

    assert heaps("tuned") == 1 < heaps("as it comes")


@pytest.mark.parametrize("hard", [256, 1000])
def test_a_macs_limit_on_open_files_is_raised_as_far_as_is_allowed(hard):
    program = f"""from resource import *
from runner.cli.tuning import tune_process
setrlimit(RLIMIT_NOFILE, (256, {hard}))
tune_process()
print(getrlimit(RLIMIT_NOFILE)[0])"""
    assert int(subprocess.check_output([sys.executable, "-c", program])) == hard
