"""Run a command, and print its time, memory and output as JSON.

This is a process of its own because a child's peak memory starts from that of its parent.
"""

import json
import resource
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

SAMPLE_SECONDS = 0.02


def sample_private_memory(pid: int, samples: list[int]) -> None:
    """Resident memory that is not a mapped file. Only Linux tells."""
    with suppress(OSError, IndexError):
        while True:
            status = Path(f"/proc/{pid}/status").read_text()
            samples.append(1024 * int(status.split("RssAnon:")[1].split()[0]))
            time.sleep(SAMPLE_SECONDS)


def main() -> int:
    samples: list[int] = []
    start = time.perf_counter()
    with subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE, text=True) as process:
        threading.Thread(target=sample_private_memory, args=(process.pid, samples), daemon=True).start()
        output = process.communicate()[0]
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    private = max(samples, default=peak)
    print(json.dumps({"seconds": seconds, "peak_bytes": peak, "private_bytes": private, "output": output}))
    return process.returncode


if __name__ == "__main__":
    sys.exit(main())
