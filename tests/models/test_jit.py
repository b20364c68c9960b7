"""Where compiled code is kept when its usual places cannot be written."""

import importlib.util
import os
import tempfile

import numba
import pytest

from opanalysis.kernel_cache import redirect_if_homeless


@pytest.fixture
def load_kernel(tmp_path, monkeypatch):
    """A file in the way blocks a directory even for root, whom permissions do not stop."""
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    source = tmp_path / "doubling.py"
    source.write_text("from opanalysis.models.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n")

    def load():
        spec = importlib.util.spec_from_file_location("doubling", source)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module.double

    return load


def test_a_private_temporary_directory_takes_over(load_kernel, tmp_path):
    assert load_kernel()(21) == 42
    assert list((tmp_path / "tmp").rglob("*.nbc"))


def test_a_directory_that_others_can_write_is_not_used(load_kernel, tmp_path):
    shared = tmp_path / "tmp" / f"opanalysis-cache-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert load_kernel()(21) == 42
    assert not list(shared.iterdir())


@pytest.mark.parametrize("home_exists", [True, False])
def test_the_command_line_redirects_every_kernel_only_without_a_home(tmp_path, monkeypatch, home_exists):
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path if home_exists else tmp_path / "none")})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    redirect_if_homeless()
    private = str(tmp_path / f"opanalysis-cache-{os.getuid()}")
    assert os.environ.get("NUMBA_CACHE_DIR") == (None if home_exists else private)
