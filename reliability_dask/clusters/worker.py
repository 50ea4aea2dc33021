"""A worker of a cluster that we start.

    python -m reliability_dask.clusters.worker INVITATION [NAME]

INVITATION is a JSON file with the scheduler's address and credentials. With "-" it is one line on standard input,
and the worker ends when that closes, so that it cannot outlive its driver.
"""

import asyncio
import json
import logging
import os
import socket
import sys
import threading
from typing import Any
from urllib.parse import urlsplit

from reliability_dask.clusters import network
from reliability_dask.clusters.allocation import job_deadline
from reliability_dask.records.inputs.cluster_settings import SHARED_JOB

JOIN_SECONDS = 60


async def serve(invitation: dict[str, Any], name: str) -> None:
    import dask
    from distributed import Nanny, Worker

    dask.config.set(network.dask_config(dashboard=invitation["dashboard"]))
    address, interface = invitation["scheduler"], invitation["interface"]
    host = os.environ.get("SLURMD_NODENAME") or socket.gethostname()  # by the name that the batch system knows
    deadline = job_deadline() if invitation["own_job"] else None
    options = {
        "name": f"{name}|{host}|{os.getpid()}|{deadline or ''}",
        "host": network.interface_address(interface)
        if interface
        else network.address_towards(urlsplit(address).hostname),
        "protocol": "tls",
        "security": network.security_from(invitation["certificate"], invitation["key"]),
        "nthreads": invitation["threads"],
        "memory_limit": 0,  # Dask cannot see a solver's memory, and a paused worker would block its slots
        "dashboard_address": network.DASHBOARD,
        "death_timeout": JOIN_SECONDS,
        "silence_logs": logging.ERROR,
    }
    if invitation["shares_job"]:
        os.environ[SHARED_JOB] = "1"
    server = await (Nanny if invitation["nanny"] else Worker)(address, **options)
    await server.finished()


def _exit_with_driver() -> None:
    while os.read(0, 4096):
        pass
    os._exit(0)


def main(source: str, name: str = "") -> None:
    if source == "-":
        invitation = json.loads(sys.stdin.readline() or sys.exit())
        threading.Thread(target=_exit_with_driver, daemon=True).start()
    elif not os.path.exists(source):
        sys.exit("The run that this worker was meant for has ended.")
    else:
        with open(source) as file:
            invitation = json.load(file)
    sys.path[:] = dict.fromkeys([*invitation["path"], *sys.path])  # a callable may come from any of them
    asyncio.new_event_loop().run_until_complete(serve(invitation, name))
    os._exit(0)  # a task's thread would hold up a plain exit, and its solver with it


if __name__ == "__main__":
    main(*sys.argv[1:])
