"""The file of a saved result: a zip of one JSON document and its arrays, with no pickles."""

import io
import json
import math
import os
import uuid
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bigcore._util.flags import flag
from bigcore.data.panel import Panel
from bigcore.exceptions import ResultsFileError
from bigcore.inference.record import Record
from bigcore.io import inputs, schema
from bigcore.io.codec import State

T = TypeVar("T")

_DOCUMENT = "result.json"


def save(panel: Panel, fit: Record, path: str | os.PathLike[str], used_only: bool) -> None:
    """Write beside the target and then rename, so that a reader never sees half a file."""
    used_only = flag("used_only", used_only)
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {target}: the folder {target.parent} is missing.")
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot save to {target}: it is not a regular file. Give a file name.")
    if used_only:
        panel = inputs.trimmed(panel, fit.covariance.group_names)
    members: dict[str, bytes] = {}
    document = json.dumps(_encode(_loadable(panel, fit), members), allow_nan=False, indent=1)
    partial = target.with_name(f".bigcore-{uuid.uuid4().hex}.tmp")
    try:
        # The file holds the user's data, so it stays private until it takes the old one's rights.
        mode = target.stat().st_mode & 0o600 if target.exists() else 0o666
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for name, content in {_DOCUMENT: document.encode(), **members}.items():
                    archive.writestr(name, content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            _copy_rights(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _copy_rights(old: Path, new: Path) -> None:
    status = old.stat()
    mode = status.st_mode
    if new.stat().st_gid != status.st_gid:
        try:
            os.chown(new, -1, status.st_gid)
        except PermissionError:  # another group must not inherit this one's rights
            mode &= ~0o070
    new.chmod(mode)


def _loadable(panel: Panel, fit: Record) -> State:
    try:
        state = schema.to_state(panel, fit)
        schema.read_result(state)
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise ResultsFileError(
            "The result cannot be saved: the data's index or a column of the model holds labels "
            f"that a file could not give back ({error}). Convert them to text, numbers or dates, "
            "and fit again."
        ) from error
    return state


def read(path: str | os.PathLike[str], build: Callable[[State], T]) -> T:
    """What ``build`` makes of the state in a file. If it fails, the file counts as damaged."""
    with open(Path(path).expanduser(), "rb") as file:
        if file.read(2) != b"PK":
            raise ResultsFileError(
                f"{path} is not a bigcore result. bigcore.load reads what results.save wrote; "
                "for a pickle, use pickle.load."
            )
        try:
            with zipfile.ZipFile(file) as archive:
                if _DOCUMENT not in archive.namelist():
                    raise ResultsFileError("This is not a bigcore result.")
                document = json.loads(archive.read(_DOCUMENT))
                schema.check_version(document)  # A newer format may encode the rest differently.
                return build(_decode(document, archive))
        except ResultsFileError as error:
            raise ResultsFileError(f"Cannot load {path}. {error}") from None
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # Damage surfaces from zip, zlib, JSON or NumPy, in many forms.
            raise ResultsFileError(
                f"{path} is damaged or incomplete ({type(error).__name__}: {error}). Restore it "
                "from a copy, or fit the model again."
            ) from error


def _encode(value: Any, members: dict[str, bytes]) -> Any:
    """Strict JSON. What JSON lacks is a dict with one key that starts with a dollar sign."""
    if isinstance(value, np.ndarray):
        name, buffer = f"arrays/{len(members)}.npy", io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        members[name] = buffer.getvalue()
        return {"$array": name}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if isinstance(value, list | tuple):
        return [_encode(item, members) for item in value]
    if not isinstance(value, dict):
        return value
    if all(isinstance(key, str) and not key.startswith("$") for key in value):
        return {key: _encode(item, members) for key, item in value.items()}
    return {"$dict": _encode(list(value.items()), members)}


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return np.load(io.BytesIO(archive.read(value["$array"])), allow_pickle=False)
    if "$float" in value:
        return float(value["$float"])
    if "$dict" in value:
        return dict(_decode(value["$dict"], archive))
    return {key: _decode(item, archive) for key, item in value.items()}
