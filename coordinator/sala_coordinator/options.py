"""The flags that several commands share, and the client and the model that they describe."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sala.credentials import read_token
from sala.errors import InputError

if TYPE_CHECKING:
    from sala.client import Client
    from sala.formats.reading import Loaded

DEFAULT_ADDRESS = "127.0.0.1:50051"

SmpsFlags = tuple[Path | None, Path | None, int | None, int | None]
"""--core, --time, --sample and --seed."""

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
    typer.Option("--output", metavar="FILE", help="Save the solution as .sol, .csv or .npz."),
]
Dec = Annotated[
    Path | None,
    typer.Option(
        "--dec", metavar="FILE", help="A .dec file.", show_default="the one beside the model"
    ),
]
NoDec = Annotated[bool, typer.Option("--no-dec", help="Ignore a .dec file beside the model.")]
Core = Annotated[
    Path | None,
    typer.Option(
        "--core", metavar="FILE", help="The SMPS core file.", show_default="the .cor beside it"
    ),
]
Time = Annotated[
    Path | None,
    typer.Option(
        "--time", metavar="FILE", help="The SMPS time file.", show_default="the .tim beside it"
    ),
]
Sample = Annotated[
    int | None,
    typer.Option(
        "--sample", metavar="N", help="Draw N scenarios of an SMPS model.", show_default="list all"
    ),
]
Seed = Annotated[
    int | None, typer.Option("--seed", metavar="S", help="The seed of --sample.", show_default="0")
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


def load_model(
    file: Path, dec: Path | None, no_dec: bool, relax_integers: bool, smps: SmpsFlags
) -> Loaded:
    from sala.formats.reading import load
    from sala.formats.smps.reading import Choices

    if no_dec and dec is not None:
        raise InputError("--dec and --no-dec contradict each other; pass one")
    return load(file, False if no_dec else dec, relax_integers, Choices(*smps))
