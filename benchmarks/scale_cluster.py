"""What one chunk costs a cluster's client and scheduler, which no number of workers can share.

It reads the same synthetic land in 4 chunks and in 4,096, on a cluster on loopback whose scheduler
runs in this process, and divides the difference in this process's CPU time.
"""

import tempfile
import time
from pathlib import Path

from distributed import Client, LocalCluster
from scale_land import make_land

import flintpy

SIDE = 1024


def cpu_seconds(model: Path, chunk_size: int, client: Client) -> float:
    start = time.process_time()
    flintpy.run(model, iterations=2, chunk_size=chunk_size, client=client)
    return time.process_time() - start


if __name__ == "__main__":
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as own,
    ):
        land = make_land("few", SIDE**2, Path(folder))
        _, few, many = (cpu_seconds(land, size, own) for size in (512, 512, 16))
    print(f"{1000 * (many - few) / ((SIDE // 16) ** 2 - 4):.1f} ms a chunk")
