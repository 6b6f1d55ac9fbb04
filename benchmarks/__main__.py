"""`python -m benchmarks [PART]...` prints each ratio.

A part is indices, reading, contexts, size, age, timing, meters, disk or agent.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from collections.abc import Iterator

from benchmarks import agent, contexts, disk, indices, meters, reading, rounds, timing
from benchmarks.servers import has_postgres

backends = ["sqlite", "postgresql"] if has_postgres() else ["sqlite"]
parts: dict[str, list[Iterator[object]]] = {
    "reading": [reading.run()],  # first, since a child's peak memory starts from its parent's
    "agent": [agent.run()],
    "indices": [indices.run()],
    "contexts": [contexts.run(backend) for backend in backends],
    "size": [rounds.by_size(backend) for backend in backends],
    "timing": [timing.run(backend) for backend in backends],
    "meters": [part(backend) for part in (meters.importing, meters.verifying) for backend in backends],
    "disk": [disk.run()],
    "age": [rounds.by_age(backend) for backend in backends],
}
if unknown := set(sys.argv[1:]) - set(parts):
    sys.exit(f"there is no part {unknown.pop()!r}; there are {', '.join(parts)}")
if len(backends) == 1:
    print("No PostgreSQL answers, so only SQLite is measured. FLEXCALL_TEST_POSTGRES_URL says where to find one.")
for name, runs in parts.items():
    for results in runs if name in (sys.argv[1:] or parts) else []:
        for result in results:
            print(result, flush=True)
