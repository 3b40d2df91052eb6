"""The real charging QP on a cluster in network namespaces, while a worker node is killed.

python -m benchmarks.cluster

Three actors run on two worker nodes of two CPUs each, beside a head. The node with two of them is
killed, so that one actor is replaced and one finds no room until the node comes back.
"""

from __future__ import annotations

import sys
import time
from collections import Counter

from benchmarks import namespaces, problems
from benchmarks.accuracy import ACCURACY, measure
from benchmarks.namespaces import Cluster, wait_until
from benchmarks.service_charging import known_optima

# The slowest settings give over 200 rounds, and so a middle in which to kill a node.
SETTINGS = {"method": "sala", "scaling": "fixed", "acceleration": "none"}
KILL_AT_ROUND = 80


def placement(cluster: Cluster, when: str) -> Counter[str]:
    nodes = Counter(cluster.actors().values())
    print(f"Actors {when}:", ", ".join(f"{nodes[name]} on {name}" for name in sorted(nodes)))
    return nodes


def restarts(cluster: Cluster) -> float:
    """The coordinator's count, once its series show that the job has ended."""

    def after_the_job() -> dict[str, float]:
        values = {sample.name: sample.value for sample in cluster.samples("coordinator")}
        return values if "ray_sala_jobs_ended_total" in values else {}

    return wait_until("the job's series", after_the_job).get("ray_sala_restarts_total", 0)


def main() -> int:
    namespaces.isolate()
    problem, optimum = problems.charging(0.01), known_optima()["charging QP"]
    with namespaces.running(SALA_WORKERS="3") as cluster, cluster.client() as client:
        before = placement(cluster, "at first")
        victim, killed = max(before, key=before.__getitem__), None
        job = client.submit(problem, name="charging QP", **SETTINGS)
        last = pause = 0.0
        for progress in job.watch():
            pause, last = max(pause, progress.seconds - last), progress.seconds
            if killed is None and progress.round >= KILL_AT_ROUND:
                killed = cluster.kill(victim)
                print(f"Killed the {killed} processes of {victim} after round {progress.round}")
        result = job.result()
        accuracy = measure(problem, result.x)
        error = accuracy.error(optimum)
        print(
            f"{result.status} in {result.rounds} rounds and {last:.1f} s, with a pause of "
            f"{pause:.1f} s: {accuracy.objective:.6f} against {optimum:.6f}, error {error:.0e}"
        )
        after = placement(cluster, "at the end")

        began = time.monotonic()
        cluster.start(victim)
        wait_until("the node to get an actor", lambda: victim in cluster.actors().values())
        placement(cluster, f"{time.monotonic() - began:.0f} s after starting {victim} again")
        checks = {
            "the actors were on two nodes": len(before) == 2,
            "the job was restarted": restarts(cluster) >= 1,
            "Grafana's series are all exported": not cluster.missing_series(),
            "the answer is right": result.status == "optimal" and error <= ACCURACY,
            "the other node took an actor over": victim not in after and after.total() == 2,
            "the next job is solved": client.solve(problems.fleet(100, 0.01)).status == "optimal",
            "Ray looked for no outside address": not cluster.looked_outside(),
            "no node has a route out": not any(
                cluster.execute(node, "sh", "-c", 'test -z "$(ip route show default)"')
                for node in namespaces.NODES
            ),
        }
    return namespaces.verdict(checks)


if __name__ == "__main__":
    sys.exit(main())
