"""Execute the notebooks, and exit with an error if any of them fails.

Usage: python notebooks/run.py [--save] [NAME ...]

A function in ``checks.py`` that is named after a cell's id runs after that cell, out of sight.
"""

import argparse
import inspect
import re
import runpy
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

HERE = Path(__file__).resolve().parent
CHECKS = HERE / "checks.py"
CELL_SECONDS = 900
# Progress bars and the first fit's notice depend on the machine, not on the notebook.
TRANSIENT = re.compile(r"\r.*%\|.*|^bigcore: compiling .*", re.MULTILINE)


def find(name: str) -> list[Path]:
    """The notebook at this path, or those here whose names start with it."""
    if Path(name).is_file():
        return [Path(name)]
    found = [path for path in sorted(HERE.glob("*.ipynb")) if path.name.startswith(name)]
    if not found:
        known = ", ".join(path.stem for path in sorted(HERE.glob("*.ipynb")))
        raise argparse.ArgumentTypeError(f"no notebook starts with {name!r}; choose from {known}")
    return found


def add_checks(notebook: nbformat.NotebookNode, checks: Path) -> None:
    """Follow each checked cell by a call of its check. One that fails does not stop the rest."""
    functions, cells = runpy.run_path(str(checks)), []
    for cell in notebook.cells:
        cells.append(cell)
        if inspect.isfunction(check := functions.get(cell.id)):
            found = f"__import__('runpy').run_path({str(checks)!r})[{cell.id!r}]"
            call = f"{found}({', '.join(inspect.signature(check).parameters)})"
            marks = {"tags": ["raises-exception"], "check": cell.id}
            cells.append(nbformat.v4.new_code_cell(call, metadata=marks))
    notebook.cells = cells


def take_checks(notebook: nbformat.NotebookNode) -> str:
    """Remove the checks, number the cells without them, and return their failures."""
    failures = [
        f"The check {cell.metadata.check} failed:\n" + "\n".join(output.traceback)
        for cell in notebook.cells
        if "check" in cell.metadata
        for output in cell.outputs
        if output.output_type == "error"
    ]
    notebook.cells = [cell for cell in notebook.cells if "check" not in cell.metadata]
    for count, cell in enumerate((c for c in notebook.cells if c.cell_type == "code"), 1):
        for part in (cell, *cell.outputs):
            if "execution_count" in part:
                part.execution_count = count
    return "\n".join(failures)


def take_warnings(notebook: nbformat.NotebookNode) -> str:
    """Remove the cells' standard error, and return what in it is not transient."""
    texts = []
    for cell in notebook.cells:
        if cell.cell_type == "code":
            texts += [output.text for output in cell.outputs if output.get("name") == "stderr"]
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return "\n".join(filter(None, (TRANSIENT.sub("", text).strip() for text in texts)))


def join_streams(notebook: nbformat.NotebookNode) -> None:
    """The kernel cuts printed text wherever it happens to flush. Join it, for stable diffs."""
    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        for k in range(len(outputs) - 1, 0, -1):
            if outputs[k].output_type == outputs[k - 1].output_type == "stream":
                outputs[k - 1].text += outputs.pop(k).text


def run(path: Path, save: bool, checks: Path = CHECKS) -> bool:
    """Execute one notebook, and say whether that succeeded."""
    notebook = nbformat.read(path, as_version=4)
    add_checks(notebook, checks)
    client = NotebookClient(
        notebook,
        timeout=CELL_SECONDS,
        record_timing=False,
        resources={"metadata": {"path": str(path.parent)}},
    )
    try:
        client.execute()
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        print(error, file=sys.stderr)
        return False
    if failures := take_checks(notebook):
        print(failures, file=sys.stderr)
        return False
    if warnings := take_warnings(notebook):
        print(warnings, file=sys.stderr)
        if save:
            print("Not saved: catch that warning, and print its message.", file=sys.stderr)
            return False
    if save:
        join_streams(notebook)
        notebook.metadata["language_info"] = {"name": "python"}
        draft = path.with_suffix(".partial")
        nbformat.write(notebook, draft)
        draft.replace(path)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "names",
        nargs="*",
        type=find,
        metavar="NAME",
        help="a notebook's path, or the start of its name, such as 02 (default: all)",
    )
    parser.add_argument("--save", action="store_true", help="write the outputs back")
    args = parser.parse_args()
    paths = [path for found in args.names for path in found] or sorted(HERE.glob("*.ipynb"))
    failures = 0
    for path in dict.fromkeys(paths):
        passed = run(path, args.save)
        failures += not passed
        print(f"{'ok' if passed else 'FAILED':6} {path.name}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
