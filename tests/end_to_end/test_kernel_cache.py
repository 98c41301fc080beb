"""A small package of kernels, installed where it cannot be written, and then upgraded."""

import os
import subprocess
import sys

import pytest

from tests.conftest import program_or_skip
from tests.stack import environment

STEP = """
from bigjump.core.jit import inline

@inline
def step(x):
    return {} * x
"""
LOOP = """
from bigjump.core.jit import kernel
from installed.step import step

@kernel
def loop(x):
    return step(x)
"""
RUN = "from installed.loop import loop; print(loop(1), 'cached' if loop.stats.cache_hits else 'compiled')"


@pytest.fixture
def package(tmp_path):
    (tmp_path / "installed").mkdir()
    (tmp_path / "installed" / "step.py").write_text(STEP.format(2))
    (tmp_path / "installed" / "loop.py").write_text(LOOP)
    return tmp_path / "installed"


def run(package, *, writable):
    env = environment() | {"XDG_CACHE_HOME": str(package.parent / "user"), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-c", RUN]
    if not writable and os.geteuid() == 0:  # root writes anywhere, unless it gives that up
        command = [program_or_skip("setpriv"), "--bounding-set=-dac_override", "--inh-caps=-dac_override", *command]
    subprocess.run(["chmod", "-R", "u+w" if writable else "a-w", package], check=True)
    try:
        return subprocess.check_output(command, cwd=package.parent, env=env, text=True).strip()
    finally:
        subprocess.run(["chmod", "-R", "u+w", package], check=True)


def test_a_read_only_install_never_runs_an_earlier_releases_step(package):
    assert [run(package, writable=False) for _ in range(2)] == ["2 compiled", "2 cached"]
    assert not (package / "__pycache__").exists()
    (package / "step.py").write_text(STEP.format(3))
    assert run(package, writable=False) == "3 compiled"


def test_a_warm_cache_in_a_read_only_install_is_used(package):
    assert [run(package, writable=True), run(package, writable=False)] == ["2 compiled", "2 cached"]
    assert not (package.parent / "user").exists()


@pytest.mark.slow
def test_a_cache_that_a_power_cut_has_emptied_is_made_again(package):
    run(package, writable=True)
    for path in package.rglob("*.nb?"):
        path.write_bytes(b"")
    assert [run(package, writable=True) for _ in range(2)] == ["2 compiled", "2 cached"]
