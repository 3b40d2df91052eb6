from dataclasses import fields, replace

import numpy as np
import pytest

import sala
from sala.v1 import result_pb2
from sala.wire.result_reader import read_result
from sala.wire.results import blank_result, write_result
from tests.wire.samples import assert_same, result, sent


def round_trip(original):
    back = read_result(sent(write_result(original)))
    assert_same(back, original)
    return back


@pytest.mark.parametrize("status", sala.Status)
def test_result_of_each_status_arrives_unchanged_and_writable(status):
    back = round_trip(result(status=status))
    assert back.status is status
    assert all(array.flags.writeable for array in [back.prices, *back.x])


@pytest.mark.parametrize(
    "certificate",
    [
        sala.Certificate(prices=np.array([1.0, 0, -1]), rows=(2, 0)),
        sala.Certificate(block=0, member=0),
        sala.Certificate(ray=[-part for part in result().x], block=1),
        sala.Certificate(),
    ],
)
def test_certificate_arrives_unchanged(certificate):
    round_trip(result(certificate=certificate))


def test_result_with_no_point_arrives_unchanged():
    round_trip(blank_result(message="never started"))


def test_solution_and_history_over_the_message_limit_arrive_unchanged():
    original = result(shapes=[(30_000, 96), (600_000,), (1, 3)], rounds=60_000)
    back = read_result(sent(write_result(original)))
    assert back.history == original.history
    assert_same(replace(back, history=[]), replace(original, history=[]))


def test_proto_has_every_field_of_a_result():
    def names(message):
        return {field.name for field in message.DESCRIPTOR.fields}

    pieces = names(result_pb2.Solution)
    assert {f.name for f in fields(sala.Progress)} == names(result_pb2.Progress)
    assert {f.name for f in fields(sala.Result)} <= names(result_pb2.Summary) | pieces
    assert {f.name for f in fields(sala.Certificate)} <= names(result_pb2.Certificate) | pieces


def test_result_that_is_cut_short_is_refused():
    parts = list(write_result(result(shapes=[(2,), (25_000, 96)])))
    for length in (0, 1, 2, 3, 5, len(parts) // 2, len(parts) - 1):
        with pytest.raises(sala.InputError, match=r"cut short|must begin|prices is missing"):
            read_result(parts[:length])
