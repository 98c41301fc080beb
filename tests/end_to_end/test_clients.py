"""Each section of docs/clients.md, as it stands: its files are saved, and its commands are run."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.conftest import program_or_skip
from tests.stack import BIGJUMP, ROOT, environment

SECTIONS = dict(section.split("\n", 1) for section in (ROOT / "docs" / "clients.md").read_text().split("\n## ")[1:])
TITLES = [
    pytest.param(title, marks=[pytest.mark.slow] if re.search("^(uv|npm)", text, re.MULTILINE) else [])
    for title, text in SECTIONS.items()
]


@pytest.mark.parametrize("title", TITLES)
def test_a_client_runs_a_job(service, tmp_path, title):
    blocks = re.findall(r"```(\w+)\n(.*?)```", SECTIONS[title].replace("http://127.0.0.1:8000", service.address), re.S)
    *files, (_, commands) = blocks
    for _, text in files:
        (tmp_path / text.split()[1]).write_text(text)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for name in re.findall(r"^(?:npm|node|Rscript)\b", commands, re.MULTILINE):
        program_or_skip(name)
    env = environment()
    env["PATH"] = f"{Path(BIGJUMP).parent}:{env['PATH']}:{Path(os.environ.get('BIGJUMP_UV', '/')).parent}"
    output = subprocess.check_output(["bash", "-euo", "pipefail", "-c", commands], cwd=tmp_path, env=env, text=True)
    assert re.search(r"0\.00053414[45].*\breliable\b", output)
