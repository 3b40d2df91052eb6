"""What a pool does to the program and the machine around it."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

PROGRAM = [sys.executable, Path(__file__).with_name("programs.py")]
TRACE = [sys.executable, Path(__file__).parents[2] / "benchmarks" / "trace.py"]
# Only a hang lasts this long.
PATIENCE = 300


def run(*command, **variables):
    return subprocess.run(
        command, env=os.environ | variables, capture_output=True, text=True, timeout=PATIENCE
    )


@pytest.fixture
def trace():
    if shutil.which("strace") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("strace is not installed")
    return TRACE


@contextmanager
def started(name):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([*PROGRAM, name], start_new_session=True, **pipes) as owner:
        try:
            yield owner
        finally:
            if owner.poll() is None:
                owner.kill()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_solve_stays_on_loopback_and_ctrl_c_leaves_everything_as_it_was(trace, tmp_path):
    home, temp = tmp_path / "home", tmp_path / ("too long for a socket " * 5)
    home.mkdir()
    temp.mkdir()
    foreign = {"RAY_ADDRESS": "127.0.0.1:1", "RAY_AUTH_TOKEN": "of another cluster"}
    done = run(*trace, *PROGRAM, "solve_and_interrupt", HOME=str(home), TMPDIR=str(temp), **foreign)
    assert (done.returncode, done.stderr) == (0, "handled\n"), done.stdout + done.stderr
    (summary,) = done.stdout.splitlines()
    assert int(summary.split()[0]) > 0
    assert [*home.iterdir(), *temp.iterdir()] == []


def test_the_trace_reports_an_address_beyond_loopback(trace):
    done = run(*trace, sys.executable, "-c", "import socket; socket.socket().bind(('', 0))")
    assert done.returncode == 1
    assert "bind 0.0.0.0" in done.stdout


def test_the_trace_does_not_pass_a_command_that_failed(trace):
    assert run(*trace, sys.executable, "-c", "raise SystemExit(3)").returncode == 2


def test_an_owner_killed_in_mid_round_leaves_nothing():
    with started("long_round") as owner:
        line = owner.stdout.readline()
        assert line, owner.stderr.read()
        folder, family = Path(line.strip()), owner.children(recursive=True)
        assert folder.is_dir()
        assert "raylet" in [process.name() for process in family if is_alive(process)]
        os.killpg(owner.pid, signal.SIGKILL)
        assert owner.wait(PATIENCE) == -signal.SIGKILL
    wait_until(lambda: not any(map(is_alive, family)))
    assert not folder.exists()


def test_an_owner_killed_while_ray_starts_leaves_nothing():
    with started("long_round") as owner:
        wait_until(lambda: len(owner.children(recursive=True)) > 2)
        family = owner.children(recursive=True)
        folder = Path(owner.children()[0].environ()["HOME"])
        owner.kill()
    wait_until(lambda: not any(map(is_alive, family)))
    assert not folder.exists()


def test_a_bad_or_silent_address_is_named():
    done = run(*PROGRAM, "bad_addresses")
    assert done.returncode == 0, done.stderr


def test_the_users_own_cluster_is_used_as_its_nodes_die_and_join_and_is_left_running(tmp_path):
    (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")  # As in sala_workers/embedded.py.
    on_loopback = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
    quick = {"RAY_health_check_period_ms": "300", "RAY_health_check_initial_delay_ms": "0"}
    done = run(*PROGRAM, "own_cluster", HOME=str(tmp_path), **on_loopback, **quick)
    assert done.returncode == 0, done.stderr
