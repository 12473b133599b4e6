"""Tables as the contents of a file, in the format that its suffix names."""

import html
import os
from collections.abc import Sequence
from pathlib import Path

from bigcore.report import markup, plain, word
from bigcore.report.layout import Table

_WRITERS = {
    ".tex": markup.as_latex,
    ".html": markup.as_html,
    ".md": plain.as_markdown,
    ".csv": plain.as_csv,
}


def contents(tables: Sequence[Table], suffix: str) -> str:
    text = "\n".join(map(_WRITERS[suffix], tables))
    if suffix != ".html":
        return text
    head = f'<meta charset="utf-8"/><title>{html.escape(tables[0].title)}</title>'
    return f"<!DOCTYPE html>\n<html><head>{head}</head><body>\n{text}\n</body></html>\n"


def checked(path: str | os.PathLike[str]) -> Path:
    """The path, once it is clear that a table can be written there."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in (*_WRITERS, ".docx"):
        raise ValueError(
            f"Cannot tell a table's format from the name {target.name!r}. End it in "
            f"{', '.join(_WRITERS)} or .docx."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {target}: the folder {target.parent} is missing.")
    return target


def save(tables: Sequence[Table], path: str | os.PathLike[str]) -> None:
    target = checked(path)
    suffix = target.suffix.lower()
    # All is rendered before the file is opened, so a failure leaves an old file whole.
    data = word.as_docx(tables) if suffix == ".docx" else contents(tables, suffix).encode()
    target.write_bytes(data)
