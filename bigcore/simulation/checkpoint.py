"""A file of finished fits, from which an interrupted study resumes.

It holds a header and then a line of JSON per (design, replication, fit). Each line is appended in
one write that starts with a newline, so a line torn by a kill spoils no other and is run again.
"""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

_HEADER = b'{"format": "bigcore monte carlo", "version": 1}'

Key = tuple[str, int, str]
Rows = list[dict[str, Any]]


class Checkpoint:
    """``settings`` describes each (design, fit) wanted. Lines for other pairs are left alone."""

    def __init__(
        self, path: str | os.PathLike[str], settings: dict[tuple[str, str], dict[str, Any]]
    ) -> None:
        self._path = Path(path).expanduser()
        self._settings = settings

    def read(self) -> dict[Key, Rows]:
        """The finished fits. Starts the file if there is none, so a bad path fails early."""
        content = self._path.read_bytes() if self._path.exists() else b""
        if _HEADER.startswith(content):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._append(_HEADER[len(content) :])
            return {}
        if not content.startswith(_HEADER):
            raise ValueError(
                f"{self._path} is not a checkpoint of this release of bigcore. Name a new file."
            )
        finished = {}
        for line in content.splitlines()[1:]:
            try:
                record = json.loads(line)
            except ValueError:
                continue
            design, replication, fit = record["key"]
            if (design, fit) in self._settings:
                self._compare(design, fit, record["settings"])
                finished[design, replication, fit] = record["rows"]
        return finished

    def write(self, key: Key, rows: Rows) -> None:
        record = {"key": key, "settings": self._settings[key[0], key[2]], "rows": rows}
        self._append(b"\n" + json.dumps(record).encode())

    def _append(self, content: bytes) -> None:
        with self._path.open("ab", buffering=0) as file:
            file.write(content)

    def _compare(self, design: str, fit: str, stored: dict[str, Any]) -> None:
        for name, wanted in self._settings[design, fit].items():
            found: Any = stored.get(name)
            if name == "data":
                # Another machine may round the same draw differently.
                if np.shape(found) == np.shape(wanted) and np.allclose(found, wanted, rtol=1e-9):
                    continue
                difference = "the design drew other data"
            elif found == wanted:
                continue
            else:
                difference = f"it has {name} {found!r}, and this run has {wanted!r}"
            raise ValueError(
                f"The checkpoint {self._path} holds design {design!r}, fit {fit!r} under other "
                f"settings: {difference}. Restore those settings, or name a new file."
            )
