"""Ends jobs just as their tasks are sent, and prints the workers' processes before and after."""

import os
import random
import sys
import time
from contextlib import closing
from pathlib import Path

from isofront_cluster.config import Config
from isofront_cluster.runtime import running_ray
from isofront_cluster.telemetry import Telemetry

with running_ray(Config(Path(sys.argv[1]), dashboard=False)):
    from isofront_cluster.pool import Pool
    from isofront_cluster.ray_executor import RayExecutor

    def process_id(pool):
        with closing(RayExecutor(pool, "last")) as executor:
            return executor.submit(lambda _: os.getpid()).result()

    with closing(Pool("cpu", 1, Telemetry())) as pool:
        pool.wait_until_started(120)
        print(process_id(pool))
        rng = random.Random(0)
        for number in range(1000):
            with closing(RayExecutor(pool, str(number))) as executor:
                for _ in range(4):
                    executor.submit(lambda _: None)
                time.sleep(rng.uniform(0, 0.004))
        print(process_id(pool))
