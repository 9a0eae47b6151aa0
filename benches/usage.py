"""Runs a command, and prints the seconds that it took, its peak MB and its processor seconds.

This is a process of its own, because a child's peak starts at the memory of its parent.
"""

import resource
import subprocess
import sys
import time

start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
# The peak is counted in kibibytes.
print(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime)
