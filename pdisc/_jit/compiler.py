"""Makes a C function of a line, by llvmlite if that is installed and its code may run."""

import os
from functools import cache
from types import ModuleType
from typing import Protocol

from pdisc._runtime.errors import install_hint, warn

from .line import Line
from .numpy_line import NumpyLine

_told_of_llvmlite = False


class Code(Protocol):
    """A function ``void f(const line_t *)``, which lives as long as this object.

    It may read and write up to 16 entries past `count`.
    """

    address: int
    holds_gil: bool  # it calls back into Python

    def check(self) -> None:
        """Raise what the function could not, Ctrl-C too. Call it before any output is used."""


@cache
def llvm() -> ModuleType | None:
    try:
        import llvmlite.binding  # noqa: F401
    except (ImportError, OSError):
        return None
    from . import llvm_line

    return llvm_line


def compile_line(line: Line, instruction_set: str) -> Code:
    """Machine code is cached. Ask again for each run, so that no two share what `check` raises."""
    if not (backend := llvm()):
        _tell_once("llvmlite did not import", f"To compile them, {install_hint('jit')}.")
    elif backend.can_compile(line):
        try:
            return backend.compiled(line, instruction_set)
        except OSError as error:
            _tell_once(
                f"This process may not make executable memory ({os.strerror(error.errno or 0)})",
                "To compile them, lift that rule, such as systemd's MemoryDenyWriteExecute.",
            )
    return NumpyLine(line)


def _tell_once(cause: str, mend: str) -> None:
    global _told_of_llvmlite
    if not _told_of_llvmlite:
        _told_of_llvmlite = True
        warn(
            f"{cause}, so formulas run by NumPy, on one thread and many times more slowly. {mend}",
            UserWarning,
        )
