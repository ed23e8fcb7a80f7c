"""What only a real process shows: pipes, signals, terminals and the kernel cache."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from support import ROOT, chain

import rigidex

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def start(*arguments, launcher=("-m", "rigidex"), **streams):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TERM": "xterm", "COLUMNS": "100"}
    return subprocess.Popen([sys.executable, *launcher, *arguments], env=environment, **streams)


def test_a_closed_pipe_ends_the_command_silently(folder):
    arguments = "invariant", "datasets/qm9_sample.xyz", "--kind", "spd", "--format", "csv", "--quiet"
    with start(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 1


def test_a_terminal_shows_progress_and_ctrl_c_stops_hours_of_work(folder, rng):
    rigidex.write("slow.xyz", [chain(rng, 70) for _ in range(150)])
    screen, terminal = os.openpty()
    line = "pairs slow.xyz -t 1000 --ignore-elements --metric emd -j 1 -o out.csv"
    with start(*line.split(), stderr=terminal) as process:
        os.close(terminal)
        try:
            shown = b""
            while b"Comparing" not in shown or b"0:00:01" not in shown.partition(b"Comparing")[2]:
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            with suppress(OSError):
                while more := os.read(screen, 4096):
                    shown += more
        finally:
            process.kill()
            os.close(screen)
    assert b"interrupted" in shown
    assert b"Traceback" not in shown
    assert not list(folder.glob("*out.csv"))


def test_without_a_writable_cache_kernels_are_compiled_with_a_notice(folder):
    # Permissions mean nothing to root, so the refusal is made where the folders are tried.
    script = """if True:
        import tempfile
        def refuse(*arguments, **options):
            raise PermissionError("read-only")
        tempfile.TemporaryFile = refuse
        from rigidex.cli import main
        main()
    """
    arguments = "invariant", "one.xyz", "--kind", "acm"
    with start(
        *arguments, launcher=("-c", script), stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        output, messages = process.communicate()
    assert (process.returncode, output[:3]) == (0, b"ACM")
    assert messages.count(b"compiling the kernels") == 1
