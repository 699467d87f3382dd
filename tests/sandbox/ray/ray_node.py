"""One real Ray node on loopback: `python ray_node.py TEMP_DIR [HEAD_ADDRESS]`.

It prints the cluster's address, and lives until its input ends. `ray start` will not do: with the
dashboard and usage statistics both off, it still starts a server that asks the cloud providers'
metadata addresses where it is, and reports to Ray's makers that statistics are off.
"""

import sys

from ray._private.node import Node
from ray._private.parameter import RayParams


class QuietNode(Node):
    def start_api_server(self, **_):
        pass


def main(temp_dir, head=None):
    settings = RayParams(
        node_ip_address="127.0.0.1",
        gcs_address=head,
        temp_dir=temp_dir,
        num_cpus=1,
        num_gpus=0,
        memory=2 * 400 * 2**20,  # Room for two trials.
        object_store_memory=80 * 2**20,
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
        min_worker_port=0,
        max_worker_port=0,
        dashboard_agent_listen_port=0,
    )
    node = QuietNode(settings, head=head is None)
    print(node.gcs_address, flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main(*sys.argv[1:])
