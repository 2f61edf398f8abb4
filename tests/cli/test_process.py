"""What shows only in a process of its own, or on a real stream."""

import io
import os
import subprocess
import sys

import msadapt as ms
from msadapt.cli import console


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "msadapt", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "matplotlib"}
    assert "analyze" in result.stdout


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "msadapt", "--version"]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, b"")


def test_version(msadapt):
    assert msadapt("--version").stdout == f"msadapt {ms.__version__}\n"


def test_a_terminal_without_unicode_gets_escapes():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii", newline="\n")
    console.say("m²", stream)
    assert stream.buffer.getvalue() == b"m\\xb2\n"


def test_messages_cannot_drive_the_terminal(msadapt):
    message = msadapt.error("hazards data.csv --control '\x1b[2Jx'")
    assert "\\x1b[2Jx" in message


def test_json_has_null_for_what_is_not_finite(capsys):
    console.show_json({"a": (float("nan"), {"b": float("-inf")})})
    assert "".join(capsys.readouterr().out.split()) == '{"a":[null,{"b":null}]}'


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    with console.progress_bar(10, "Simulating") as progress:
        progress(10)
    assert "100%" in sys.stderr.getvalue()
