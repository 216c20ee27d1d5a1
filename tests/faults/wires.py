"""What joins the machines of a test network: loopback, or namespaces behind a router that loses packets."""

import subprocess
from pathlib import Path


def why_no_namespaces():
    """None where this machine and user can make them."""
    trial = "ip link add name one type veth peer name two && nft add table ip trial"
    try:
        result = subprocess.run(["unshare", "--net", "sh", "-c", trial], capture_output=True, text=True)
    except OSError as error:
        return str(error)
    return f"needs root, iproute2 and nftables: {result.stderr.strip()}" if result.returncode else None


class Loopback:
    def address(self, machine):
        return "127.0.0.1"

    def on(self, machine):
        return []


class Namespaces:
    """Each machine has a cable to one router, and none leads out.

    The namespaces have no names. Each is held by a process that ends with this one, however this one ends.
    """

    def __init__(self, stack, machines):
        self._numbers = {machine: number for number, machine in enumerate(machines, 1)}
        self._holders = {machine: _hold_namespace(stack) for machine in (None, *machines)}
        self._run(None, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
        for machine, number in self._numbers.items():
            # One segment to a packet, so that loss strikes segments one by one as it does on a real link.
            self._ip(
                None,
                f"link add name to{number} type veth peer name cable netns {self._holders[machine].pid}",
                f"address add 10.77.{number}.1/24 dev to{number}",
                f"link set to{number} up",
            )
            self._ip(
                machine,
                "link set lo up",
                f"address add {self.address(machine)}/24 dev cable",
                "link set cable gso_max_segs 1 up",
                f"route add default via 10.77.{number}.1",
            )

    def address(self, machine):
        return f"10.77.{self._numbers[machine]}.2"

    def on(self, machine):
        """What to put before a command to run it there."""
        return ["nsenter", "--target", str(self._holders[machine].pid), "--net"]

    def impair(self, loss=0.0, blocked=()):
        """Drop this share of all packets, and all between each (senders, receivers) in `blocked`."""
        rules = [
            f"ip saddr {self._set(senders)} ip daddr {self._set(receivers)} drop"
            for senders, receivers in blocked
        ]
        if loss:
            rules.append(f"numgen random mod 1000 < {round(loss * 1000)} drop")
        script = [
            "add table ip faults",
            "add chain ip faults cables { type filter hook forward priority 0; }",
            "flush chain ip faults cables",
            *(f"add rule ip faults cables {rule}" for rule in rules),
        ]
        self._run(None, "nft", "--file", "-", lines=script)

    def _set(self, machines):
        return "{ " + ", ".join(map(self.address, machines)) + " }"

    def _ip(self, machine, *lines):
        self._run(machine, "ip", "-batch", "-", lines=lines)

    def _run(self, machine, *command, lines=()):
        subprocess.run([*self.on(machine), *command], input="\n".join([*lines, ""]), text=True, check=True)


def _hold_namespace(stack):
    command = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
    holder = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
    holder.stdout.readline()
    # Rules must never land in the machine's own namespace.
    assert Path(f"/proc/{holder.pid}/ns/net").readlink() != Path("/proc/self/ns/net").readlink()
    return holder
