"""The flags that several commands share, and the client that the connection flags describe."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sala.credentials import read_token

if TYPE_CHECKING:
    from sala.client import Client

DEFAULT_ADDRESS = "127.0.0.1:50051"

Address = Annotated[str, typer.Option("--address", metavar="HOST:PORT", help="The server.")]
TokenFile = Annotated[
    Path | None,
    typer.Option("--token-file", help="A file with the token.", show_default="$SALA_TOKEN"),
]
CaCert = Annotated[
    Path | None,
    typer.Option(
        "--ca-cert", help="Use TLS, and trust this PEM certificate.", show_default="$SALA_CA_CERT"
    ),
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Use no TLS: send the token and all else in clear.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Output = Annotated[
    Path | None,
    typer.Option("--output", metavar="FILE.npz", help="Save the result's arrays for numpy.load."),
]


def quiet_grpc() -> None:
    """Call before gRPC is imported. It logs each failed handshake, which our own error explains."""
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")


def token_in(token_file: Path | None) -> str | None:
    return None if token_file is None else read_token(token_file)


def connect(address: str, token_file: Path | None, ca_cert: Path | None, insecure: bool) -> Client:
    quiet_grpc()
    from sala.client import Client

    return Client(address, token=token_in(token_file), ca_cert=ca_cert, insecure=insecure)
