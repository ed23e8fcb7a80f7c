"""How long a command takes to start, with its kernels cached."""

import itertools
import sys

from inputs import QM9_SAMPLE, Bench
from results import Result, time_share
from timing import race_commands, script

import rigidex

IMPORTS = "import numpy, scipy.spatial, pandas, faiss, numba"


def startup(bench: Bench) -> Result:
    """`--help` and a small `compare`, against importing the dependencies."""
    molecule = next(itertools.islice(rigidex.read(QM9_SAMPLE), 400, None))
    files = [bench.scratch / "a.xyz", bench.scratch / "b.xyz"]
    rigidex.write(files[0], molecule)
    rigidex.write(files[1], bench.noisy_copy(molecule))
    command = script("rigidex")
    helping, comparing, importing = race_commands(
        [[command, "--help"], [command, "compare", *files, "--quiet"], [sys.executable, "-c", IMPORTS]],
        bench.count(11, 1),
    )
    return Result(
        [
            time_share("`rigidex --help`", helping.seconds, "imports", importing.seconds, 0.3),
            time_share(
                "`rigidex compare` of two small files", comparing.seconds, "imports", importing.seconds, 1.5
            ),
        ],
        f'Whole processes, beside `python -c "{IMPORTS}"`.',
    )
