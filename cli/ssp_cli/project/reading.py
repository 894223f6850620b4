"""Read a project file, and find the files that it names."""

import difflib
import hashlib
import re
import tomllib
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from ssp_cli.files import file_of
from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.project import Project
from ssp_importers.files.streams import read_bytes, unicode_form

FILE_KEYS = ("nodes", "devices", "candidates", "gains", "band", "survey", "terrain")
_SIDECARS = (".dbf", ".prj", ".cpg", ".tfw")
_HINTS = (
    ("\u00a0", "It has a no-break space, as text from a web page does. Type its spaces again."),
    (r"[“”„‘’]", 'Write straight quotes: "like this".'),
    (r'"[^"]*\\', "Write a path with forward slashes, or in 'single quotes'."),
    (r"=\s*[-\d.]+\s*%", "Write a share, such as 0.04 for 4%."),
    (r"=\s*-?\d+[, ]\d", "Write a number with a decimal point and no separator, such as 12500 or 0.5."),
    (r"=\s*([$€£]\s*\d|-?[\d.]+\s*[^\d\s.,#}\]_e])", "Write the number alone: the key's name has the unit."),
    (r"=\s*(?i:yes|no|on|off|true|false)\s*$", "Write true or false, in lower case."),
)


@dataclass(frozen=True)
class Source:
    """One file that a project names."""

    key: str
    name: str
    path: Path
    saved_on: date
    sha256: str
    """Of the file, and of those that are read along with it, such as a shapefile's .dbf."""


def read_project(path: Path) -> Project:
    """Raises `InputError`, naming the line or the key."""
    content = read_bytes(path)
    try:
        text = content.decode(unicode_form(content[:4]))
    except UnicodeDecodeError:
        raise InputError.at("", "It is not UTF-8 text. Save it as UTF-8, or see `ssp example project`.") from None
    try:
        return Project.parse(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError.at("", _syntax_error(str(error), text)) from None


def _syntax_error(message: str, text: str) -> str:
    lines, place = text.rstrip().split("\n"), re.search(r"at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line, cause = lines[number - 1].strip(), message.rpartition(" (at ")[0]
    usual = 'Write key = value, with text in "quotes", as `ssp example project` does.'
    if re.search("overwrite|twice|redefine", cause):
        usual = "Give each key and each [table] once."
    fix = next((hint for pattern, hint in _HINTS if re.search(pattern, line) and "once" not in usual), usual)
    return f"Line {number}, `{line[:80] if line.isprintable() else shown(line)}`, is not TOML: {cause}. {fix}"


def sources_of(project: Project) -> list[Source]:
    """The working folder must be the project's."""
    sources = []
    for key, name in project.files.named(*FILE_KEYS):
        path = Path(file_of(name))
        try:
            saved_on, digest = date.fromtimestamp(path.stat().st_mtime), hashlib.sha256()
            beside = (
                [*(path.with_suffix(ending) for ending in _SIDECARS), Path(f"{path}.aux.xml"), Path(f"{path}.msk")]
                if path.name
                else []
            )
            for part in filter(Path.is_file, sorted(path.rglob("*")) if path.is_dir() else [path, *beside]):
                with part.open("rb") as file:
                    hashlib.file_digest(file, lambda into=digest: into)  # type: ignore[misc]
        except (OSError, ValueError) as error:
            raise InputError.at(f"files.{key}", _unreadable(key, name, error)) from None
        sources.append(Source(key, name, path.absolute(), saved_on, digest.hexdigest()))
    return sources


def _unreadable(key: str, name: str, error: Exception) -> str:
    if not isinstance(error, FileNotFoundError):
        return f"files.{key} is {shown(name)}, which cannot be read: {getattr(error, 'strerror', error)}."
    close = difflib.get_close_matches(name, [str(path) for path in Path(name).parent.glob("*")], n=1, cutoff=0.75)
    fix = "Name it from the project file's folder. `ssp example project --into FOLDER` writes example files."
    return f"files.{key} is {shown(name)}, which does not exist. " + (f"Did you mean {close[0]}?" if close else fix)
