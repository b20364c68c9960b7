"""Compiled code is kept wherever there is room, and used again only while it is right."""

import importlib.util
import os
import pickle
import sys
import tempfile

import numba
import pytest

from collectors import kernel_cache


@pytest.fixture
def load_kernel(tmp_path, monkeypatch):
    """A file in the way blocks a directory even for root, whom permissions do not stop."""
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(kernel_cache, "SHIPPED", tmp_path / "shipped")

    def load(factor=2):
        source = tmp_path / "scaling.py"
        source.write_text(
            "from opanalysis.models.jit import kernel\n@kernel\ndef scale(x):\n    return BY * x\n"
        )
        spec = importlib.util.spec_from_file_location("scaling", source)
        module = importlib.util.module_from_spec(spec)
        module.BY = factor  # as if imported from another file
        monkeypatch.setitem(sys.modules, "scaling", module)
        spec.loader.exec_module(module)
        return module.scale

    return load


@pytest.fixture
def private(tmp_path):
    return tmp_path / "tmp" / f"opanalysis-cache-{os.getuid()}"


def was_kept(kernel):
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


def test_a_private_temporary_directory_takes_over(load_kernel, private):
    assert [was_kept(load_kernel()) for _ in range(2)] == [False, True]
    assert list(private.glob("scale-*.kernel"))


def test_a_directory_that_others_can_write_is_not_used(load_kernel, private):
    private.mkdir()
    private.chmod(0o777)
    assert not was_kept(load_kernel()) and not list(private.iterdir())


def test_shipped_code_is_used_unless_it_is_damaged_or_for_another_cpu(load_kernel, private):
    was_kept(load_kernel())
    (shipped,) = private.rename(kernel_cache.SHIPPED).iterdir()
    private.touch()  # now nothing can be written
    assert was_kept(load_kernel())
    needed, code = pickle.loads(shipped.read_bytes())
    shipped.write_bytes(pickle.dumps((needed | {"+unheard-of"}, code)))
    assert not was_kept(load_kernel())
    shipped.write_bytes(pickle.dumps((needed, code))[:-100])
    assert not was_kept(load_kernel())


def test_a_changed_constant_is_compiled_in(load_kernel):
    assert [load_kernel(factor)(21) for factor in (2, 3)] == [42, 63]
