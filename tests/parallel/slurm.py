"""A throw-away Slurm cluster of one node, which listens on the loopback address only."""

import getpass
import ipaddress
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.jobs import require, started, wait_until


def _free_ports(address, count):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((address, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


def _configuration(folder, host, address):
    controller_port, node_port = _free_ports(address, 2)
    settings = {
        "ClusterName": "test",
        "SlurmctldHost": f"{host}({address})",
        "SlurmctldPort": controller_port,
        "SlurmdPort": node_port,
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "AuthInfo": f"socket={folder}/munge",
        "SlurmUser": getpass.getuser(),
        "SlurmdUser": getpass.getuser(),
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        # Jobs start at once, and three at a time whatever the machine has.
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1,sched_min_interval=0",
        "SlurmdParameters": "config_overrides",
        "NodeName": f"{host} NodeAddr={address} CPUs=3",
        "PartitionName": "test Nodes=ALL Default=YES",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


@contextmanager
def slurm_cluster():
    """Yields the path for SLURM_CONF."""
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    tools = {n: shutil.which(n, path=path) for n in ("munged", "slurmctld", "slurmd", "sbatch")}
    require(all(tools.values()), "Slurm and MUNGE (on Debian: slurm-wlm and munge)")
    # The daemons bind to whatever the machine's own name stands for.
    host, address = socket.gethostname().split(".")[0], socket.gethostbyname(socket.gethostname())
    require(ipaddress.ip_address(address).is_loopback, f"{host} to name a loopback address")

    # The path of a socket has to be short, which pytest's folders are not.
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        (folder / "slurm.conf").write_text(_configuration(folder, host, address))
        (folder / "key").touch(mode=0o600)
        (folder / "key").write_bytes(secrets.token_bytes(128))
        environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}

        def start(tool, *options):
            daemon = stack.enter_context(started([tools[tool], *options], env=environment))
            stack.callback(daemon.wait, 20)
            stack.callback(daemon.terminate)

        def ask(*command):
            return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

        files = {"socket": "munge", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        start("munged", "-F", "--force", *(f"--{k}={folder / v}" for k, v in files.items()))
        wait_until((folder / "munge").exists, 20)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: ask("sinfo", "-h", "-o", "%t").strip() == "idle", 60)
        try:
            yield environment["SLURM_CONF"]
        finally:
            if jobs := ask("squeue", "-h", "-o", "%F").split():
                ask("scancel", *set(jobs))
                wait_until(lambda: not ask("squeue", "-h"), 60)


def queue(field="%i"):
    return subprocess.check_output(["squeue", "-h", "-r", "-o", field], text=True).split()


def drain():
    wait_until(lambda: not queue(), 180)
