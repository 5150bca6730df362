import json
import os
from typing import NamedTuple

import pytest
from hypothesis import settings

from dtdd.cli._app import run

os.environ.setdefault("DTDD_KERNELS", "compiled")  # The tests as a whole are long enough for that to pay.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("repeatable")


class Answer(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        return Answer(run([str(argument) for argument in arguments]), *capsys.readouterr())

    return call


@pytest.fixture
def file(tmp_path):
    def write(content, name="input.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
