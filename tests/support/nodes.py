"""Starts a Ray node for each line of options on its input, and prints the head's address and the
node's raylet. `ray start` cannot do this: it refuses to join a Ray that is confined to loopback.
"""

import json
import sys

from ray.cluster_utils import Cluster

if __name__ == "__main__":
    cluster = Cluster()
    for line in sys.stdin:
        node = cluster.add_node(
            object_store_memory=10**9, dashboard_agent_listen_port=0, **json.loads(line)
        )
        print("node", cluster.address, node.all_processes["raylet"][0].process.pid, flush=True)
