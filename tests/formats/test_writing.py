"""MPS with .dec for other solvers, and .sala for keeping."""

import base64
import os
import zlib
from pathlib import Path

import highspy
import numpy as np
import pytest

import sala
from sala.formats import text
from sala.formats.flatten import flatten
from sala.wire import streams
from tests.formats.files import MPS, assert_same_numbers, saved
from tests.wire.samples import assert_same, mixed_problem

# Written by the first release, for `kept_problem`. Never regenerate it.
VERSION_1 = base64.b64decode(Path(__file__).with_name("version_1.base64").read_text())


def kept_problem(names=("prix d'été", "peak")):
    blocks = [
        sala.QuadraticBlock(
            c=[1 / 3, 0.7],
            Q=[[-2, 0.1], [0.1, -np.pi]],
            G=[[1, 0], [1e-3, 1]],
            A=[[1, 1]],
            row_lower=-1,
            row_upper=2.5,
            upper=[-0.25, np.inf],
            links={1: 0},
        ),
        sala.QuadraticBlock(c=[0.2], G=None, A=[[3]], row_upper=1, links={0: 0}),
        sala.BudgetBlocks(c=[[2, 1], [1, 3]], upper=0.7, total_lower=0.1, total_upper=[1, 0.9]),
    ]
    return sala.Problem(blocks, coupling_upper=[0.1 + 0.2, 1], maximize=True, offset=7, names=names)


@pytest.mark.parametrize("name", ["out.mps", "out.QPS.gz"])
def test_mps_comes_back_with_every_digit_and_its_blocks(tmp_path, name):
    program, structure = flatten(kept_problem())
    sala.write(kept_problem(), tmp_path / name)
    assert set(os.listdir(tmp_path)) == {name, "out.dec"}
    back = sala.read(tmp_path / name)
    assert_same_numbers(back.program, program)
    assert back.structure.origin == "dec"
    assert back.structure.row_block.tolist() == structure.row_block.tolist()


@pytest.mark.parametrize(
    "names",
    [("a b", "a_b"), ("x", "x"), ("", "*"), ("COST", "RHS1"), ("block", "r2"), ("\n", "\\")],
)
def test_another_solver_reads_the_file_whatever_the_names(tmp_path, names):
    sala.write(kept_problem(names), tmp_path / "out.mps")
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(tmp_path / "out.mps")) == highspy.HighsStatus.kOk
    highs.run()
    expected = sala.solve(kept_problem()).objective
    assert highs.getObjectiveValue() == pytest.approx(expected, rel=1e-5)
    assert sala.read(tmp_path / "out.mps").describe()["blocks"] == 4


def test_model_from_a_file_keeps_its_names(tmp_path):
    model = sala.read(saved(tmp_path, "plan.mps", MPS))
    sala.write(model, tmp_path / "copy.mps")
    back = sala.read(tmp_path / "copy.mps").program
    assert_same_numbers(back, model.program)
    assert (back.row_names, back.column_names) == (
        ["shared", "café", "mill"],
        ["thé", "oil", "rye", "oat"],
    )


@pytest.mark.parametrize("name", ["out.sala", "out.sala.gz"])
@pytest.mark.parametrize("make", [kept_problem, mixed_problem])
def test_own_format_loses_nothing(tmp_path, monkeypatch, make, name):
    monkeypatch.setattr(streams, "PIECE_BYTES", 16)
    sala.write(make(), tmp_path / name)
    assert_same(sala.read(tmp_path / name), make())


def test_file_of_version_1_still_opens(tmp_path):
    assert_same(sala.read(saved(tmp_path, "old.sala", VERSION_1)), kept_problem())


def test_damaged_foreign_and_newer_files_are_refused(tmp_path):
    junk = VERSION_1[:12] + b"\x02\0\0\0\xff\xff"
    for contents, cause in [
        *((VERSION_1[:end], "cut short or damaged") for end in range(8, len(VERSION_1), 7)),
        (VERSION_1[:99] + bytes([VERSION_1[99] ^ 1]) + VERSION_1[100:], "checksum"),
        (VERSION_1[:8] + b"\x02" + VERSION_1[9:], "version 2, which needs a newer sala"),
        (junk + zlib.crc32(junk).to_bytes(4, "little"), "Error parsing"),
        (MPS, "not a .sala file"),
    ]:
        with pytest.raises(sala.InputError, match=cause):
            sala.read(saved(tmp_path, "bad.sala", contents))


def test_small_file_cannot_declare_a_problem_past_the_limit(tmp_path, monkeypatch):
    blocks = sala.BudgetBlocks(
        c=np.broadcast_to([1.0, 2.0], (10_000, 2)), upper=1, total_lower=0, total_upper=1
    )
    sala.write(sala.Problem(blocks, coupling_upper=[1, 1]), tmp_path / "wide.sala")
    monkeypatch.setattr(text, "MOST_BYTES", 10_000)
    with pytest.raises(sala.InputError, match="variables take more than the limit"):
        sala.read(tmp_path / "wide.sala")


def test_small_file_that_could_not_be_read_again_is_not_written(tmp_path, monkeypatch):
    blocks = sala.BudgetBlocks(c=1.0, upper=np.ones((10_000, 2)), total_lower=0, total_upper=1)
    monkeypatch.setattr(text, "MOST_BYTES", 10_000)
    with pytest.raises(sala.InputError, match="variables take more than the limit"):
        sala.write(sala.Problem(blocks, coupling_upper=[1, 1]), tmp_path / "wide.sala")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("name", ["out.sala", "out.mps"])
def test_failed_write_leaves_the_old_file(tmp_path, monkeypatch, name):
    path = saved(tmp_path, name, "old")
    own = sala.ProxBlock(prox=lambda target, scaling: target, objective=sum, G=[[1]])
    with pytest.raises(sala.InputError, match="block 0: a ProxBlock cannot be written to a file"):
        sala.write(sala.Problem(own, coupling_upper=[1]), path)
    monkeypatch.setattr(text, "MOST_BYTES", 200)
    with pytest.raises(sala.InputError, match="would pass the limit"):
        sala.write(kept_problem(), path)
    assert (os.listdir(tmp_path), path.read_text()) == ([name], "old")


def test_unknown_format_and_missing_folder_are_named(tmp_path):
    with pytest.raises(sala.InputError, match=r"end its name with \.mps"):
        sala.write(kept_problem(), tmp_path / "out.xlsx")
    with pytest.raises(sala.InputError, match=r"cannot write .*No such file"):
        sala.write(kept_problem(), tmp_path / "gone" / "out.sala")
