"""Braket's SDK pins packages that the other tests need newer, so these run on their own."""

import socket
from importlib.util import find_spec

import pytest

collect_ignore_glob = [] if find_spec("qiskit_braket_provider") else ["*.py"]


@pytest.fixture(autouse=True)
def _offline(monkeypatch, tmp_path):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "dummy")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for owner, name in [(socket.socket, "connect"), (socket, "getaddrinfo")]:
        monkeypatch.setattr(owner, name, lambda *_: pytest.fail("a connection was attempted"))
