"""The cache of compiled code, tried on a copy of the compiler in a package of two kernels."""

import os
import shutil
import subprocess
import sys

import pytest

from bayesloc import compiler, linking

CALLEE = """from bayesloc.compiler import kernel
@kernel
def base():
    return {}
"""
CALLER = """from bayesloc.callee import base
from bayesloc.compiler import kernel
@kernel
def double():
    return 2 * base()
"""
PROBE = "from bayesloc.caller import double; print(double(), len(double.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "bayesloc"
    folder.mkdir()
    for module in (compiler, linking):
        shutil.copy(module.__file__, folder)
    (folder / "__init__.py").touch()
    (folder / "callee.py").write_text(CALLEE.format(1))
    (folder / "caller.py").write_text(CALLER)
    return folder


def run(package, cache):
    """The kernel's answer in a new process, and whether it came from the cache."""
    environment = os.environ | {"BAYESLOC_CACHE": str(cache), "TMPDIR": str(package.parent)}
    words = [sys.executable, "-B", "-c", PROBE]
    answer, hits = subprocess.check_output(words, cwd=package.parent, env=environment).split()
    return int(answer), bool(int(hits))


def test_an_edit_to_a_callee_in_another_file_reaches_its_cached_caller(package, tmp_path):
    cache = tmp_path / "cache"
    assert [run(package, cache), run(package, cache)] == [(2, False), (2, True)]
    (package / "callee.py").write_text(CALLEE.format(5))
    assert run(package, cache) == (10, False)


def test_nothing_is_written_to_the_package_even_without_a_cache_folder(package):
    before = sorted(package.iterdir())
    assert run(package, package / "caller.py" / "impossible") == (2, False)
    assert sorted(package.iterdir()) == before
