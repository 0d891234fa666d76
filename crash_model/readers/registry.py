"""Cases by name: those shipped with the package, and those in the user's own folders."""

import os
from dataclasses import dataclass
from pathlib import Path

from crash_model.errors import InputError, located, suggestion
from crash_model.exact.case import Case
from crash_model.readers.storage import read_case, read_document

FOLDERS_VARIABLE = "CRASHBENCH_CASES"
_PACKAGE = Path(__file__).parents[1]
# A wheel holds the registry inside this package, so that it claims no top-level name; a checkout holds it beside.
_SHIPPED = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"


@dataclass(frozen=True)
class Entry:
    name: str
    path: Path
    suites: tuple[str, ...]


def case_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder; correct {FOLDERS_VARIABLE} or --cases")
    return sorted(path for path in folder.glob("*.toml") if path.name != "pyproject.toml")


def entries() -> dict[str, Entry]:
    """Every case is in the suite `all`, and a user's case also in one named after its folder."""
    own = [Path(folder).resolve() for folder in os.environ.get(FOLDERS_VARIABLE, "").split(os.pathsep) if folder]
    found: dict[str, Entry] = {}
    for folder in dict.fromkeys([_SHIPPED, *own]):
        for path in case_files(folder):
            with located(str(path)):
                document = read_document(path)
            name, tags = str(document.get("name", path.stem)), document.get("suites", [])
            if name in found:
                raise InputError(f"{path}: name: '{name}' is taken by {found[name].path}; rename one of them")
            suites = [*map(str, tags if isinstance(tags, list) else []), *[folder.name] * (folder in own), "all"]
            found[name] = Entry(name, path, tuple(dict.fromkeys(suites)))
    return found


def suite(name: str) -> list[Case]:
    known = entries().values()
    members = [read_case(entry.path) for entry in known if name in entry.suites]
    if not members:
        names = sorted({tag for entry in known for tag in entry.suites})
        raise InputError(f"unknown suite '{name}'; {suggestion(name, names)}")
    return members


def load_case(name_or_path: str | os.PathLike[str]) -> Case:
    """The registry case of that name, or the case in that file."""
    name, path = os.fspath(name_or_path), Path(name_or_path)
    if path.suffix.lower() != ".toml" and path.name == name:
        known = entries()
        if name in known:
            return read_case(known[name].path)
        if not os.path.isfile(path):
            raise InputError(f"unknown case '{name}': not in the registry and not a file; {suggestion(name, known)}")
    return read_case(path)
