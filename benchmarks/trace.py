"""List the addresses beyond loopback that a command and its children bind, connect or send to.

    python -m benchmarks.trace [COMMAND ...]

The command defaults to `sala demo`. Exit status: 0 if everything stayed local, 1 if not, 2 if the
command failed or could not be traced. It needs Linux and strace. Failed attempts count too, so it
can be run in a network namespace that has only loopback.
The command's own output goes to standard error.
"""

import argparse
import ipaddress
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

CALLS = "bind,connect,sendto,sendmsg,sendmmsg"
CALL = re.compile(r"\d+\s+(?:<\.\.\. )?(\w+)")
ADDRESS = re.compile(r'sin6?_port=htons\((\d+)\)[^"]*"([^"]+)"')
DNS_PORT = 53


class Use(NamedTuple):
    call: str
    host: str
    port: int

    def is_local(self) -> bool:
        host = ipaddress.ip_address(self.host)
        # A resolver on loopback passes the question on.
        return (getattr(host, "ipv4_mapped", None) or host).is_loopback and self.port != DNS_PORT


def internet_uses(trace: Iterable[str]) -> Counter[Use]:
    """Count the IPv4 and IPv6 addresses in the lines of `strace -f`."""
    return Counter(
        Use(call[1], host, int(port))
        for line in trace
        if (call := CALL.match(line))
        for port, host in ADDRESS.findall(line)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("command", nargs=argparse.REMAINDER)
    command = parser.parse_args().command or [str(Path(sys.executable).with_name("sala")), "demo"]
    if shutil.which("strace") is None:
        parser.error("strace is not installed")
    with tempfile.NamedTemporaryFile("r") as trace:
        # -s 0 leaves payloads out; -v keeps every message of a sendmmsg all the same.
        strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-v", "-s", "0", "-e", f"trace={CALLS}"]
        status = subprocess.run(
            [*strace, "-o", trace.name, "--", *command], stdout=sys.stderr
        ).returncode
        uses = internet_uses(trace)
    outside = Counter({use: count for use, count in uses.items() if not use.is_local()})
    for use, count in sorted(outside.items()):
        print(f"{use.call} {use.host} port {use.port}: {count} times")
    print(f"{uses.total()} uses of an IP address, {outside.total()} of them beyond loopback.")
    if status != 0:
        print(f"the command ended with status {status}", file=sys.stderr)
    return 1 if outside else 2 if status != 0 else 0


if __name__ == "__main__":
    sys.exit(main())
