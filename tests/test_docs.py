"""The tutorial's examples, run as written."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from helpers import cli
from nbclient import NotebookClient

import crashbench

DOCS = Path(__file__).parents[1] / "docs"


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for before, language, body in re.findall(r"(.*?)```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(body, {})
        elif language == "sh":
            for line in body.splitlines():
                assert cli(*shlex.split(line)[1:]).exit_code == 0, line
        else:
            Path(re.findall(rf"`([\w-]+\.{language})`", before)[-1]).write_text(body)
    assert crashbench.verify("tank").ok and crashbench.verify("cooling").ok


def test_the_example_notebook(tmp_path):
    notebook = nbformat.read(DOCS / "example.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"text/html", "image/png"} <= shown


def test_the_public_api_is_documented():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    assert all(f"`{name}" in page for name in crashbench.__all__)


def test_the_trusted_code_is_listed_in_full():
    page = (DOCS / "methods.md").read_text(encoding="utf-8")
    folders = [*DOCS.parent.glob("crash*/check"), DOCS.parent / "crash_model" / "exact"]
    for folder in folders:
        (row,) = re.findall(rf"^\| `{folder.parent.name}/{folder.name}` \|(.*)\| (\d+) \|$", page, re.MULTILINE)
        files = [path for path in folder.glob("*.py") if path.stem != "__init__"]
        assert set(re.findall(r"`(\w+)`", row[0])) == {path.stem for path in files}
        lines = sum(len(path.read_text(encoding="utf-8").splitlines()) for path in files)
        assert int(row[1]) == pytest.approx(lines, rel=0.1)
    assert len(folders) == 5
