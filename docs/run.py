"""Run the manual's Python code, and exit with an error if any page fails.

Usage: python docs/run.py [PAGE ...]

A page's ``python`` blocks run in order, in one namespace and an empty folder. Code that needs a
cluster or the reader's own files goes in a ``{code-block} python`` fence, which is only parsed.
"""

import argparse
import contextlib
import io
import re
import sys
import tempfile
import textwrap
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import CodeType

import matplotlib.pyplot as plt

from bigcore import BigcoreWarning

HERE = Path(__file__).resolve().parent
FENCE = re.compile(r"^( *)```(\{code-block\} )?python *\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def runnable(page: Path) -> Iterator[CodeType]:
    """The blocks to run, compiled so that a traceback gives the page's own lines."""
    text = page.read_text(encoding="utf-8")
    for block in FENCE.finditer(text):
        source = "\n" * text.count("\n", 0, block.start(3)) + textwrap.dedent(block[3])
        code = compile(source, str(page), "exec")
        if block[2]:
            continue
        if re.search(r"\w://", source):
            raise ValueError("A block that names an address needs a {code-block} python fence.")
        yield code


def run(page: Path) -> bool:
    """Run one page, and say whether that succeeded."""
    page, namespace = page.resolve(), {"__name__": "__manual__"}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
    ):
        # A page may show one of our warnings. Any other that points at its code is a fault.
        warnings.filterwarnings("error", module="__manual__")
        warnings.simplefilter("ignore", BigcoreWarning)
        try:
            for code in list(runnable(page)):
                exec(code, namespace)
                plt.close("all")
        except Exception:
            traceback.print_exc()
            return False
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE", help="(default: all)")
    pages = parser.parse_args().pages or sorted(HERE.glob("*.md"))
    plt.switch_backend("agg")
    failures = 0
    for page in pages:
        passed = run(page)
        failures += not passed
        print(f"{'ok' if passed else 'FAILED':6} {page.name}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
