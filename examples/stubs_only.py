"""Solve a problem on a server with nothing but stubs generated from proto/.

From the root of the repository, with grpcio-tools installed:

    mkdir -p build/stubs/sala && touch build/stubs/sala/__init__.py
    python -m grpc_tools.protoc -I proto --python_out=build/stubs --grpc_python_out=build/stubs \
        proto/sala/v1/*.proto
    PYTHONPATH=build/stubs python examples/stubs_only.py 127.0.0.1:50051

It reads SALA_TOKEN and SALA_CA_CERT. Without a certificate it uses no TLS, so it then keeps to
loopback. The problem is to minimise ½a² − 4a + ½b² − 2b with a + b ≤ 3.
"""

import os
import struct
import sys
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import grpc

from sala.v1 import arrays_pb2, problem_pb2, result_pb2, solver_pb2, solver_pb2_grpc

DEADLINE_SECONDS = 300


def pack(values: list[float], *shape: int) -> arrays_pb2.Array:
    return arrays_pb2.Array(shape=shape, data=struct.pack(f"<{len(values)}d", *values))


def upload() -> Iterator[solver_pb2.SubmitRequest]:
    header = solver_pb2.Header(
        name="two blocks",
        request_id=str(uuid.uuid4()),
        counts=[1, 1],
        coupling_upper=pack([3], 1),
    )
    yield solver_pb2.SubmitRequest(header=header)
    one = arrays_pb2.Matrix(dense=pack([1], 1, 1))
    for entry, cost in enumerate([-4, -2]):
        block = problem_pb2.QuadraticBlock(c=pack([cost], 1), Q=one, G=one)
        piece = problem_pb2.Piece(entry=entry, quadratic=block)
        yield solver_pb2.SubmitRequest(pieces=problem_pb2.Pieces(pieces=[piece]))


def print_result(parts: Iterable[result_pb2.ResultPart]) -> bool:
    """Print a result, and return whether it is optimal."""
    # A large array comes in chunks, before the message that names it.
    attachments: dict[int, bytearray] = defaultdict(bytearray)

    def unpack(array: arrays_pb2.Array) -> list[float]:
        data = array.data if array.HasField("data") else attachments.pop(array.attachment)
        return [round(value, 3) for (value,) in struct.iter_unpack("<d", data)]

    summary, x = result_pb2.Summary(), []
    for part in parts:
        if part.HasField("chunk"):
            attachments[part.chunk.attachment] += part.chunk.data
        summary.MergeFrom(part.summary)
        x += [unpack(solution.x) for solution in part.solutions.solutions]
    print(result_pb2.Status.Name(summary.status))
    print("x =", x)
    print("prices =", unpack(summary.prices))
    return summary.status == result_pb2.STATUS_OPTIMAL


def connect(address: str) -> grpc.Channel:
    options = [("grpc.enable_http_proxy", 0)]
    if authority := os.environ.get("SALA_CA_CERT"):
        credentials = grpc.ssl_channel_credentials(Path(authority).read_bytes())
        return grpc.secure_channel(address, credentials, options)
    if address.rpartition(":")[0] not in ("127.0.0.1", "[::1]", "localhost"):
        sys.exit(f"{address} is not loopback: set SALA_CA_CERT")
    return grpc.insecure_channel(address, options)


def main(address: str) -> int:
    token = os.environ.get("SALA_TOKEN", "").strip()
    metadata = (("authorization", f"Bearer {token}"),) if token else ()
    with connect(address) as channel:
        stub = solver_pb2_grpc.SolverStub(channel)
        job = stub.Submit(upload(), DEADLINE_SECONDS, metadata)
        for response in stub.Watch(solver_pb2.WatchRequest(id=job.id), DEADLINE_SECONDS, metadata):
            for progress in response.progress:
                print(f"round {progress.round}: gap {progress.gap:.1e}", file=sys.stderr)
        request = solver_pb2.GetResultRequest(id=job.id)
        optimal = print_result(stub.GetResult(request, DEADLINE_SECONDS, metadata))
        stub.Delete(solver_pb2.DeleteRequest(id=job.id), DEADLINE_SECONDS, metadata)
    return 0 if optimal else 1


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051"))
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
