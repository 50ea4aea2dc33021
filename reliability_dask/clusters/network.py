"""Addresses, credentials and Dask's settings for the clusters that we start."""

import ipaddress
import socket
from typing import Any

from reliability_dask.records.errors import InputError

LOOPBACK = "127.0.0.1"
DASHBOARD = f"{LOOPBACK}:0"  # Dask serves HTTP even with no dashboard, by default on every interface

DASK_CONFIG: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.work-stealing": False,  # the driver places every task itself
    "distributed.scheduler.idle-timeout": None,  # it sees none of the tasks
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.daemon": False,  # so that a model may use multiprocessing
    "distributed.worker.profile.enabled": False,
    "distributed.worker.lifetime.duration": None,  # it would abandon a run
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def interface_address(interface: str) -> str:
    import psutil

    interfaces = psutil.net_if_addrs()
    for address in interfaces.get(interface, ()):
        if address.family == socket.AF_INET:
            return address.address
    problem = f"{socket.gethostname()} has no IPv4 interface {interface!r}"
    raise InputError(f"cluster.interface: {problem}. Use one of {', '.join(interfaces)}.")


def reachable_address(interface: str | None, *, surely_remote: bool) -> str:
    """Where workers on other nodes can find this one."""
    if interface:
        return interface_address(interface)
    try:
        address = socket.gethostbyname(socket.gethostname())
    except OSError:
        address = LOOPBACK
    if surely_remote and ipaddress.ip_address(address).is_loopback:
        raise InputError("cluster.interface: this node's name gives no address that others can reach. Name one.")
    return address


def address_towards(host: str) -> str:
    """This node's own address on the way to `host`. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return probe.getsockname()[0]


def security_from(certificate: str, key: str) -> Any:
    from distributed import Security

    roles = ("client", "scheduler", "worker")
    pairs = {f"tls_{role}_{part}": text for role in roles for part, text in (("cert", certificate), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=certificate, **pairs)
