"""The new interpreter of `measure.in_fresh_process`. Linux only."""

import importlib
import json
import re
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    function = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])
    start = time.perf_counter()
    function(*json.loads(sys.argv[3]))
    seconds = time.perf_counter() - start
    # Unlike getrusage, this does not start from the parent's peak.
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    print(json.dumps([seconds, int(peak[1]) * 1024 / 1e6]))
