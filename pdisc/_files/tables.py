"""The nodes and values of an edge, from a table as people and programs save it."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pdisc._runtime.arrays import Floats, first_unusable
from pdisc._runtime.disk import PathLike, checked_path, text_blocks
from pdisc._runtime.errors import InputError, warn

from .layout import (
    COMMENT,
    MISSING,
    NUMBER,
    SEPARATORS,
    BadRow,
    Columns,
    Layout,
    check_order,
    chosen_columns,
    find_layout,
    split,
    too_many_columns,
)

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f", None)
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_HEAD_ROWS = 1000  # the layout is worked out once so many lines look like rows


def read_edge(path: PathLike, *, columns: Columns | None = None) -> tuple[Floats, Floats]:
    """Read the nodes and values of an edge from a table, in text or in a .npy file.

    Columns are parted by commas, semicolons, tabs or spaces, and numbers may have decimal commas
    or the exponents of Fortran and Mathematica. A title, a header, comments, empty rows and the
    index that pandas and R write are passed over. The encoding and the line ends are detected.

    Parameters
    ----------
    path : str or path
    columns : pair of str or int, optional
        The columns of the nodes and of the values, by name or counted from 0. Without it, the
        table must have just these two, the nodes first.

    Returns
    -------
    nodes, values : ndarray, shape (rows,)
        In the order of the file, where the nodes must be strictly monotone.

    Raises
    ------
    InputError
        If anything is missing or ambiguous. The message gives the line and the cause.

    Examples
    --------
    >>> import pathlib, tempfile, pdisc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "bottom.csv")
    ...     _ = path.write_text("x;u;v\\n0;7;1,5\\n0,5;8;2,25\\n")
    ...     pdisc.read_edge(path, columns=("x", "v"))
    (array([0. , 0.5]), array([1.5 , 2.25]))
    """
    path, columns = checked_path(path), _checked_columns(columns)
    unit = "row" if _is_npy(path) else "line"
    try:
        if unit == "row":
            nodes, values = _read_npy(path, columns)
            _check_nodes(nodes, [range(1, len(nodes) + 1)])
            return nodes, values
        with contextlib.closing(text_blocks(path)) as blocks:
            return _read_text(path, blocks, columns)
    except BadRow as fault:
        line, cause = fault.args
        raise InputError(
            f"{path}, {unit} {line}: {cause}" if line else f"{path}: {cause}"
        ) from None


def _checked_columns(columns: Columns | None) -> Columns | None:
    if columns is None:
        return None
    pair = list(columns) if isinstance(columns, list | tuple | np.ndarray) else []
    usable = [isinstance(c, str | int | np.integer) and not isinstance(c, bool) for c in pair]
    if usable != [True, True]:
        raise InputError(
            "columns must be the names or numbers of two columns, the nodes' and the values', as "
            f'in ("x", "u") or (0, 2), not {columns!r:.60}.'
        )
    return pair


def _is_npy(path: Path) -> bool:
    if not path.is_file():  # a pipe can be read only once
        return False
    with open(path, "rb") as file:
        return file.read(6) == np.lib.format.MAGIC_PREFIX


def _read_npy(path: Path, columns: Columns | None) -> list[Floats]:
    try:  # mapped, so that a false size in its header is noticed before memory is taken
        table = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy's reader of headers raises many kinds
        raise BadRow(0, f"it is not text, nor a whole .npy array of numbers: {error}") from None
    names = list(table.dtype.names or ())
    if table.ndim != (1 if names else 2):
        raise BadRow(0, f"its shape is {table.shape}: save np.column_stack([nodes, values]).")
    stacked = not names and columns is None and table.shape[0] == 2 < table.shape[1]
    parts = [table[name] for name in names] if names else table if stacked else table.T
    if columns is None and len(parts) > 2:
        raise BadRow(0, too_many_columns(names, len(parts)))
    if columns is None and len(names) == 2:
        check_order(names[0], names[1], 0)
    pair = [parts[n] for n in chosen_columns(columns or (0, 1), names, len(parts), 0)]
    for column in pair:
        if column.dtype.kind not in "fiu" or column.ndim != 1:
            raise BadRow(0, f"it holds {column.dtype}, and not real numbers.")
    pair = [np.array(column, dtype=np.float64) for column in pair]
    for column in pair:
        if fault := first_unusable(column, allow_zero=True):
            raise BadRow(fault[0][0] + 1, f"a value is {fault[1]}: give a finite number.")
    return pair


def _read_text(path: Path, blocks: Iterator[str], columns: Columns | None) -> tuple[Floats, Floats]:
    """Read block by block, so that memory holds little but the numbers."""
    blocks = (block if block.isascii() else block.translate(_TYPOGRAPHY) for block in blocks)
    head, rows = "", 0
    while rows < _HEAD_ROWS and (block := next(blocks, None)) is not None:
        head, rows = head + block, rows + sum(map(_starts_as_row, block.split("\n")))
    if re.match(r"\s*(\(\*.*\*\)\s*)?\{[\s{]*[-+.\d]", head):
        head = _without_braces(head + "".join(blocks))
    texts = head.removesuffix("\n").split("\n")
    reader = _Reader(find_layout(texts, columns, path))
    first = split(COMMENT.sub("", texts[reader.line - 1]), reader.layout.separator)
    reader.read_slowly(texts[reader.line - 1 :])
    for block in blocks:
        if not reader.read_quickly(block):
            reader.read_slowly(block.removesuffix("\n").split("\n"))
    reader.check_marks()
    nodes, values = np.concatenate(reader.nodes), np.concatenate(reader.values)
    if _is_shape(first, nodes, f"{path}, line {reader.layout.first_line}"):
        nodes, values, reader.lines[0] = nodes[1:], values[1:], reader.lines[0][1:]
    _check_nodes(nodes, reader.lines)
    return nodes, values


def _is_shape(cells: list[str], nodes: Floats, where: str) -> bool:
    """Whether the first row only counts the rows below it and the columns, as in ``3 2``.

    If it could be data as well, a warning says how it was taken.
    """
    cells, rows = list(filter(None, cells)), len(nodes) - 1
    if cells[0].startswith("+"):
        return False
    try:
        others = [float(cell.replace(",", ".")) for cell in cells]
        others.remove(rows)
    except ValueError:
        return False
    if rows < 2 or not {*others} <= {1, len(cells) - 1, len(cells)}:  # perhaps without the nodes
        return False
    own, following = np.diff(nodes[:3])
    if own * following <= 0:  # it cannot be a node
        return True
    is_even = abs(own - following) <= 1e-3 * abs(following)
    is_whole = all(map(str.isdigit, cells))  # as counts are mostly written
    if is_whole or not is_even:
        warn(
            f"{where}: this may be a row of data, or the shape of the table. It is taken for "
            f"{'the shape' if is_whole and not is_even else 'data'}. Put # before a shape, and "
            f"write data with a sign, as +{cells[0]}."
        )
    return bool(is_whole and not is_even)


def _starts_as_row(text: str) -> bool:
    return bool(re.search(r"\d\W+\d", COMMENT.sub("", text[:200])))


def _without_braces(text: str) -> str:
    """Mathematica's ``{{0., 1.5}, {0.5, 2.}}``, however it is wrapped, with a row to a line."""
    rows = re.findall(r"\{([^{}]*)\}", re.sub(r"\\?\n", "", text))
    if re.sub(r"^\s*\(\*.*?\*\)|\{[^{}]*\}|[\s,{}]", "", text):
        raise BadRow(0, "its braces are not a list of rows, such as {{0, 1.5}, {0.5, 2}}.")
    if len(rows) == 2 and rows[0].count(",") == rows[1].count(",") > 1:  # {nodes, values}
        rows = list(map(",".join, zip(*(row.split(",") for row in rows), strict=True)))
    return "\n".join(rows)


class _Reader:
    """Gathers the two columns, and what the numbers show about their decimal mark."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.line = layout, layout.first_line
        self.nodes: list[Floats] = []
        self.values: list[Floats] = []
        self.lines: list[Sequence[int]] = []
        self.width = 0  # of the last row, with its empty cells
        self.first_with: dict[str, tuple[int, str]] = {}  # each mark's first line and number
        self.decimal: set[str] = set()  # marks that have stood where they cannot group thousands

    def read_slowly(self, texts: list[str]) -> None:
        pairs, lines = [], []
        for line, text in enumerate(texts, self.line):
            if any(cells := split(COMMENT.sub("", text), self.layout.separator)):
                pairs.append([self.number(line, cell) for cell in self.chosen(line, cells)])
                lines.append(line)
                self.width = len(cells)
        nodes, values = np.array(pairs).reshape(-1, 2).T
        self.add(nodes, values, lines, len(texts))

    def read_quickly(self, block: str) -> bool:
        """Let NumPy read a block, if nothing in it needs judgement. Return whether it did."""
        layout = self.layout
        marks = {mark for mark in ".," if mark != layout.separator and mark in block}
        if marks - self.decimal or any(sign in block for sign in "#%!/u") or not block.strip():
            return False
        for written, usual in ("*^", "e"), ("D", "e"), ("d", "e"), *((m, ".") for m in marks):
            block = block.replace(written, usual) if written != usual else block
        texts = block.removesuffix("\n").split("\n")
        kinds = [(str(n), float if n in layout.chosen else "U1") for n in range(self.width)]
        delimiter = None if layout.separator == " " else layout.separator
        try:
            table = np.loadtxt(texts, kinds, None, delimiter, ndmin=1, quotechar='"')
        except ValueError:
            return False
        nodes, values = (table[str(place)].copy() for place in layout.chosen)
        stray = any((table[str(n)] != "").any() for n in range(self.width) if n not in layout.used)
        if stray or not (np.isfinite(nodes).all() and np.isfinite(values).all()):
            return False
        lines: Sequence[int] = range(self.line, self.line + len(texts))
        if len(nodes) < len(texts):
            lines = [line for line, text in zip(lines, texts, strict=True) if text.strip()]
        if len(nodes) == len(lines):  # or else a stray quote has joined some
            self.add(nodes, values, lines, len(texts))
        return len(nodes) == len(lines)

    def add(self, nodes: Floats, values: Floats, lines: Sequence[int], count: int) -> None:
        self.nodes.append(nodes)
        self.values.append(values)
        self.lines.append(lines)
        self.line += count

    def chosen(self, line: int, cells: list[str]) -> list[str]:
        layout = self.layout
        padded = cells + [""] * (layout.used[-1] + 1 - len(cells))
        pair, count = [padded[place] for place in layout.chosen], sum(map(bool, cells))
        stray = any(cell and place not in layout.used for place, cell in enumerate(cells))
        if layout.flags is not None and padded[layout.flags] == "u":
            raise BadRow(line, "gnuplot marks this point as undefined: give a finite number.")
        # Between blanks an empty cell leaves no trace, so there each row must be full.
        if all(pair) and not stray and (layout.separator != " " or count == len(layout.used)):
            return pair
        cause = f"there are {count} columns"
        if count <= len(layout.used):
            cause = f"a number is missing beside {next(filter(None, cells))!r:.60}"
        may_be_decimal = stray and layout.separator == ","
        commas = " With decimal commas, part the columns by semicolons." if may_be_decimal else ""
        raise BadRow(
            line,
            f"{cause}. Each row needs {len(layout.used)}, in the same places, here parted by "
            f"{SEPARATORS[layout.separator]}.{commas} Put # before a remark.",
        )

    def number(self, line: int, cell: str) -> float:
        if not (match := NUMBER.fullmatch(cell)):
            if MISSING.fullmatch(cell):
                raise BadRow(line, f"{cell!r:.40} is a missing value: give a finite number.")
            raise BadRow(
                line,
                f"{cell!r:.40} is not a number. Remove any units and thousands separators, and put "
                "# before a remark.",
            )
        digits = match["digits"]
        for mark in ".,":
            if mark in digits and mark not in self.decimal:
                self.first_with.setdefault(mark, (line, cell))
                # Semicolons go with decimal commas, and every other separator with points.
                usual = (mark == ",") == (self.layout.separator == ";")
                if usual or not _GROUPED.fullmatch(cell):
                    self.decimal.add(mark)
        number = float(f"{digits.replace(',', '.')}e{match['power'] or match['bare'] or 0}")
        if math.isinf(number):
            raise BadRow(line, f"{cell!r:.40} is too large for double precision.")
        return number / float(match["by"] or 1)

    def check_marks(self) -> None:
        """Refuse a point or a comma that may be there to group thousands."""
        if len(self.first_with) == 2:
            (other_line, other), (line, cell) = sorted(self.first_with.values())
            raise BadRow(
                line,
                f"{cell!r} is ambiguous beside {other!r} in line {other_line}, since one has a "
                "point and one a comma. Use one decimal mark, and no thousands separators.",
            )
        for mark in self.first_with.keys() - self.decimal:
            line, cell = self.first_with[mark]
            raise BadRow(
                line,
                f"{cell!r} is ambiguous: it may be {cell.replace(',', '.')} or "
                f"{cell.replace(mark, '')}. Remove the thousands separators, or write {cell}0 to "
                "show that these are decimals.",
            )


def _check_nodes(nodes: Floats, lines: list[Sequence[int]]) -> None:
    def line_of(row: int) -> int:
        return next(itertools.islice(itertools.chain(*lines), row, None), 0)

    if len(nodes) < 2:
        which = "this is the only row" if len(nodes) else "it has no rows"
        raise BadRow(line_of(0), f"{which}, and an edge needs two or more.")
    rising, falling = nodes[1:] > nodes[:-1], nodes[1:] < nodes[:-1]
    in_order = rising if rising.sum() >= falling.sum() else falling
    if not in_order.all():
        i = int(np.argmin(in_order))
        fault = "repeats" if nodes[i] == nodes[i + 1] else "is out of order after"
        raise BadRow(
            line_of(i + 1),
            f"the node {nodes[i + 1]:.15g} {fault} the {nodes[i]:.15g} of line {line_of(i)}. The "
            "nodes must be strictly monotone: if they are not in the first column, give columns=.",
        )
