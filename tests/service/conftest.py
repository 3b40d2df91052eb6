import grpc
import pytest

import sala
from sala.v1.solver_pb2_grpc import SolverStub
from tests.service.running import serving


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server for the whole run, since Ray takes seconds to start."""
    with serving(tmp_path_factory.mktemp("server") / "not" / "yet there", workers=2) as process:
        yield process


@pytest.fixture
def client(server):
    with sala.Client(server.address) as client:
        yield client


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        yield SolverStub(channel)
