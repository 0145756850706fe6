"""Opens the .npz files that results are saved in. docs/files.md describes the format."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from pdisc._evolution import results
from pdisc._problem.result import Entries, scalar_entry
from pdisc._runtime.disk import PathLike, checked_path
from pdisc._runtime.errors import InputError
from pdisc._solvers.solution import from_entries
from pdisc._version import __version__

from .grids import AnyResult

FORMAT_VERSION = 3  # the newest


def result_of(entries: Mapping[str, object]) -> AnyResult:
    """The result that was saved, or pickled, as these entries."""
    run = json.loads(scalar_entry(entries, "run", str))
    if run["solver"] in ("evolve", "solve_ode"):
        return cast(AnyResult, results.from_entries(run, entries))
    return from_entries(entries)


def load(path: PathLike) -> AnyResult:
    """Read a file that a result's `save` wrote. Nothing in it is executed.

    Entries that pdisc did not write are passed over.

    Raises
    ------
    InputError
        If the file is damaged, is not a solution, or is of a newer format.

    Examples
    --------
    >>> import pathlib, tempfile, pdisc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "result.npz")
    ...     pdisc.closed_form([1, 2], [1, 2, 3], "2/(x + y)^2").save(path)
    ...     pdisc.load(path).u.shape
    (2, 3)
    """
    path = checked_path(path)
    with open(path, "rb") as file:
        entries = _read_entries(path, file)
    try:
        return result_of(entries)
    except KeyError as error:
        raise _damaged(path, f"it lacks the entry {error}") from None
    except (AttributeError, RecursionError, TypeError, ValueError) as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} is damaged, or is not an .npz file from pdisc: {str(cause).rstrip('.'):.300}."
    )


def _read_entries(path: Path, file: BinaryIO) -> Entries:
    try:
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            _verify(stored, "format_version")
            if "format_version" not in stored:
                raise ValueError("it has no format_version")
            version = scalar_entry(stored, "format_version", int)
            if version < 1:
                raise ValueError(f"there is no format version {version}")
            if version <= FORMAT_VERSION:
                _verify(stored, "run")
                listed = json.loads(scalar_entry(stored, "run", str))["entries"]
                if missing := set(listed) - set(stored):
                    raise ValueError(f"it lacks the entry {min(missing)!r}")
                _verify(stored, *listed)
                return {name: stored[name] for name in (*listed, "run")}
    except MemoryError as error:
        raise InputError(f"{path} is too large for the memory that is free: {error}.") from None
    except Exception as error:  # zipfile and its decompressors raise many kinds
        raise _damaged(path, str(error) or "it ends too soon") from None
    raise InputError(
        f"{path} is of format version {version}, which is newer than the {FORMAT_VERSION} that "
        f"pdisc {__version__} reads: upgrade pdisc."
    )


def _verify(stored: Any, *names: str) -> None:
    """Read each entry to its end, where its checksum is tested. NumPy may stop short of that."""
    for name in set(names) & set(stored):
        with stored.zip.open(f"{name}.npy") as entry:
            while entry.read(2**20):
                pass
