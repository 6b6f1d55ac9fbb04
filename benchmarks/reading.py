"""The memory that it takes to read a table the size of Azure's whole 2017 trace."""

import base64
import gzip
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Result

_ROWS, _DISTINCT = 2_000_000, 1000


def run() -> Iterator[Result]:
    rng = random.Random(0)

    def row() -> str:
        """A synthetic VM with ids as long as the real ones. All pass the filter, which is the costliest case."""
        ids = ",".join(base64.b64encode(rng.randbytes(48)).decode() for _ in range(3))
        return f"{ids},0,{rng.randrange(3600, 2_591_700, 300)},99.5,{rng.uniform(10, 90):.6f},95.1,Unkown,4,7.00\n"

    with tempfile.TemporaryDirectory() as folder:
        path, block = Path(folder) / "vmtable.csv.gz", gzip.compress("".join(row() for _ in range(_DISTINCT)).encode())
        path.write_bytes(block * (_ROWS // _DISTINCT))
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "simulator", "inspect", "jobs", path, "--json"],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        assert process.stdout is not None
        jobs = json.load(process.stdout)["jobs"]
        megabytes = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
    detail = f"{megabytes:.0f} MB and {time.perf_counter() - began:.0f} s for {jobs:,} jobs"
    yield Result("Reading a 2-million-row Azure table: memory over 1 GB", megabytes / 1000, 1, False, detail)
