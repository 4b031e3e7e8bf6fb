"""Three hosts, as network namespaces that this test makes, with real loss and a partition."""

import os
import shutil
import subprocess
import time

import pytest
from support import (
    UNDRAWN,
    central,
    error,
    random_team,
    saved_matrix,
    summary_of,
    wait_until,
    write_logs,
)

HOSTS = range(3)
PARTITION_SECONDS = 5


def address(host):
    return f"10.77.0.{host + 1}"


def shell(line):
    return subprocess.run(line.split(), check=True, capture_output=True, text=True).stdout


@pytest.fixture
def hosts():
    """Each host's namespace. They meet on a bridge in a fourth, and reach nothing else."""
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs ip and nft, from iproute2 and nftables")
    switch, *names = (f"dmid-{os.getpid()}-{name}" for name in ("switch", *HOSTS))
    try:
        shell(f"ip netns add {switch}")
    except subprocess.CalledProcessError as refusal:
        pytest.skip(f"may not make network namespaces: {refusal.stderr.strip()}")
    try:
        shell(f"ip -n {switch} link add bridge0 up type bridge")
        for host, name in enumerate(names):
            shell(f"ip netns add {name}")
            shell(f"ip -n {switch} link add port{host} type veth peer eth0 netns {name}")
            shell(f"ip -n {switch} link set port{host} master bridge0 up")
            shell(f"ip -n {name} address add {address(host)}/24 dev eth0")
            shell(f"ip -n {name} link set eth0 up")
            shell(f"ip -n {name} link set lo up")
            nft = f"ip netns exec {name} nft add"
            shell(f"{nft} table ip faults")
            shell(f"{nft} chain ip faults in {{ type filter hook prerouting priority -450 ; }}")
            shell(f"{nft} rule ip faults in iif eth0 numgen random mod 10 0 counter drop")
        yield switch, names
    finally:
        for name in (switch, *names):
            subprocess.run(["ip", "netns", "delete", name], check=False, capture_output=True)


def test_three_hosts_converge_through_loss_and_a_partition(hosts, spawn, tmp_path):
    switch, names = hosts
    inputs, outputs = random_team(0, [2] * 6, [1] * 6, 40)
    commands = []
    for host, name in enumerate(names):
        folder = tmp_path / str(host)
        folder.mkdir()
        own = [2 * host, 2 * host + 1]
        scenario = write_logs(folder, inputs, outputs)
        for other in set(range(6)) - set(own):
            (folder / f"{other}.csv").unlink()
        peers = ",".join(address(other) for other in HOSTS if other != host)
        words = f"agents:=a00{own[0]},a00{own[1]}", f"peers:={peers}", f"out:={folder}/out"
        # Shared memory would let the hosts of one machine talk past the network.
        private_memory = 'mount -t tmpfs none /dev/shm && exec "$@"'
        inside = "ip", "netns", "exec", name, "sh", "-c", private_memory, "sh"
        commands.append(spawn(*inside, *UNDRAWN, "run", scenario, *words, "method:=accelerated"))

    wait_until(lambda: "Fitting" in commands[0].output, "the fit")
    shell(f"ip -n {switch} link set port0 nomaster")
    time.sleep(PARTITION_SECONDS)
    assert not (tmp_path / "0" / "out" / "models").exists()
    shell(f"ip -n {switch} link set port0 master bridge0")

    for command in commands:
        command.finish()
    outs = [tmp_path / str(host) / "out" for host in HOSTS]
    assert error(saved_matrix(*outs), central(inputs, outputs)) < 1e-5
    assert all(summary_of(out)["converged"] for out in outs)
    assert "packets 0 " not in shell(f"ip netns exec {names[1]} nft list ruleset")
