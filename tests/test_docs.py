"""The tutorial's examples, run as written."""

import re
import shlex
from pathlib import Path

from helpers import cli

import crashbench

DOCS = Path(__file__).parents[1] / "docs"


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(\w+)\n(.*?)```", (DOCS / "tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    assert {language for language, _ in blocks} == {"sh", "python", "csv", "toml"}
    for language, body in blocks:
        if language == "python":
            exec(body, {})
        elif language == "sh":
            for line in body.splitlines():
                assert cli(*shlex.split(line)[1:]).exit_code == 0, line
        else:
            Path(f"tank.{language}").write_text(body)
    assert crashbench.verify("tank").ok


def test_the_public_api_is_documented():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    assert all(f"`{name}" in page for name in crashbench.__all__)


def test_the_two_bounds_never_import_each_other():
    forbidden = {"cases": "crash_ocp|crash_sos|bench", "crash_ocp": "crash_sos|bench", "crash_sos": "crash_ocp|bench"}
    for package, others in forbidden.items():
        for path in (DOCS.parent / package).rglob("*.py"):
            assert not re.search(rf"(from|import) ({others})\b", path.read_text(encoding="utf-8")), path
