"""Runs a command, and prints the seconds that it took and its peak memory in MB.

This is a process of its own, because a child's peak starts at the memory of its parent.
"""

import resource
import subprocess
import sys
import time

start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
peak_kibibytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak_kibibytes * 1024 / 1e6)
