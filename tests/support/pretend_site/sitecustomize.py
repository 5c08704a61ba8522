"""Python runs this at its start. Only a worker that Ray has pinned to GPU 0 gets the stand-in."""

import os
import sys


def _on_import(event, arguments):
    is_due = event == "import" and arguments[0] == "isofront_cluster.actor"
    if is_due and os.environ.get("CUDA_VISIBLE_DEVICES") == "0":
        from tests.support.pretend_site import pretend

        pretend()


sys.addaudithook(_on_import)
