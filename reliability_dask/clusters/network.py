"""Addresses, credentials and Dask's settings for the clusters that we start."""

import ipaddress
import socket
from datetime import UTC, datetime, timedelta
from typing import Any

from reliability_dask.records.errors import InputError

LOOPBACK = "127.0.0.1"
DASHBOARD = f"{LOOPBACK}:0"  # Dask serves HTTP even with no dashboard, by default on every interface
CLOCK_SKEW, LONGEST_RUN = timedelta(days=1), timedelta(days=365)  # credentials hold from before now, and until after

DASK_CONFIG: dict[str, Any] = {
    "distributed.scheduler.http.routes": ["distributed.http.statics"],  # for the dashboard; no proxy, and no logs
    "distributed.worker.http.routes": [],
    "distributed.scheduler.work-stealing": False,  # the driver places every task itself
    "distributed.scheduler.idle-timeout": None,  # a method may think for long, or worker jobs wait in their queue
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.daemon": False,  # so that a model may use multiprocessing
    "distributed.worker.profile.enabled": False,
    "distributed.worker.lifetime.duration": None,  # it would abandon a run
}
# The monitors only feed the dashboard, and would wake every process fifty times a second.
NO_DASHBOARD: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.admin.tick.interval": "10 minutes",
    "distributed.admin.tick.cycle": "10 minutes",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10 minutes",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def dask_config(*, dashboard: bool) -> dict[str, Any]:
    return DASK_CONFIG if dashboard else DASK_CONFIG | NO_DASHBOARD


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


def new_credentials() -> dict[str, str]:
    """A certificate and its key. Dask's own are not yet valid on a node whose clock is behind, and slow to make."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=reliability-dask")
    unsigned = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
    )
    certificate = (
        unsigned.not_valid_before(now - CLOCK_SKEW).not_valid_after(now + LONGEST_RUN).sign(key, hashes.SHA256())
    )
    return {
        "certificate": certificate.public_bytes(Encoding.PEM).decode(),
        "key": key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode(),
    }


def security_from(certificate: str, key: str) -> Any:
    from distributed import Security

    roles = ("client", "scheduler", "worker")
    pairs = {f"tls_{role}_{part}": text for role in roles for part, text in (("cert", certificate), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=certificate, **pairs)
