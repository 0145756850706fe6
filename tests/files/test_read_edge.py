import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdisc

NODES, VALUES = [-0.5, 0.0, 1.25], [0.001, -2.0, 1500.5]
PLAIN = "-0.5,0.001\n0,-2\n1.25,1500.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "edge.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [column.tolist() for column in pdisc.read_edge(path, **options)]

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN + "\x1a",
        "x,u\n" + PLAIN,
        "x1,u1\n" + PLAIN,
        "Bottom edge, run 3\n\nx [m],u(x; 0)\n" + PLAIN,
        "2026-03-01\n" + PLAIN,
        "Run,7\n" + PLAIN,
        "# 1,2\n% 3,4\n! 5,6\n// 7,8\n" + PLAIN + "# end\n",
        "sep=;\nx;u\n-0,5;0,001\n;\n\n0;-2\n1,25;1500,5\n;;\n",
        "x\tu\n-0.5\t0.001\n0\t-2\n1.25\t1500.5\n",
        "-0,5\t0,001\n0\t-2\n1,25\t1500,5\n",
        "-0,5 0,001\n0 -2\n1,25 1500,5\n",
        "Edge at y = 0.5\nx u\n------ ----\n  -.5    1e-3\n  +0.\t -2 # exact\n 1.25   1500.5  \n",
        "3 rows of data\n-0.5 0.001\n0 -2\n1.25 1500.5\n",
        '"x","u"\n"-0,5","0,001"\n"0","-2"\n"1,25","1500,5"\n',
        "-0.5, 0.001,\n0 , -2,\n1.25,\t1500.5,\n",
        ",x,u\n,-0.5,0.001\n,0,-2\n,1.25,1500.5\n",
        # pandas
        ",x,u\n0,-0.5,0.001\n1,0.0,-2.0\n2,1.25,1500.5\n",
        "\tx\tu\n0\t-0.5\t0.001\n1\t0.0\t-2.0\n2\t1.25\t1500.5\n",
        ",0,1\n0,-0.5,0.001\n1,0.0,-2.0\n2,1.25,1500.5\n",
        ",x,u\na,-0.5,0.001\nb,0.0,-2.0\nc,1.25,1500.5\n",
        "0,1\n-0.5,0.001\n0.0,-2.0\n1.25,1500.5\n",
        ",0\n-0.5,0.001\n0.0,-2.0\n1.25,1500.5\n",
        "      x       u\n0 -0.50   0.001\n1  0.00  -2.000\n2  1.25  1500.5\n",
        "x,u,remark\n-0.5,0.001,low\n0,-2,\n1.25,1500.5,very high\n",
        "# along x\n" + PLAIN,
        "v,r,spare\n-0.5,0.001,\n0,-2,\n1.25,1500.5,\n",
        # R
        '"","x","u"\n"1",-0.5,0.001\n"2",0,-2\n"3",1.25,1500.5\n',
        '"";"x";"u"\n"1";-0,5;0,001\n"2";0;-2\n"3";1,25;1500,5\n',
        '"x" "u"\n"1" -0.5 0.001\n"2" 0 -2\n"3" 1.25 1500.5\n',
        # Mathematica
        "-1/2\t1.*^-3\n0.\t-2\n1.25`20.\t1.5005*^3\n",
        "(* Created *)\n{{-0.5, 1.*^-3}, {0., \n -2}, {5/4, 1500.5}}\n",
        "{-0.5, 0.001}\n{0., -2}\n{1.25, 1500.5}",
        "{{-0.5, 0., 1.25}, {0.001, -2, 1500.5}}",
        # gnuplot
        "\n# Curve 0 of 1, 3 points\n# x y type\n-0.5  0.001  i\n 0 -2  i\n 1.25  1500.5  o\n\n",
        "-5.0D-1 1.0D-3\n0.0d0 -2.0D+00\n1.25 0.15005+004\n",
        "\u22120.5,1e\u22123\n0,\u20132\n1.25,\xa01500.5\n",
    ],
)
def test_layouts(read, text):
    assert read(text) == [NODES, VALUES]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("title", ["", "Température à 20 °C\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"],
)
def test_encodings_and_line_ends(read, encoding, title, line_end):
    assert read((title + PLAIN).replace("\n", line_end).encode(encoding)) == [NODES, VALUES]


@pytest.mark.parametrize("title, encoding", [("Опыт 3", "cp1251"), ("下の辺", "shift-jis")])
def test_titles_in_other_scripts(read, title, encoding):
    assert read(f"{title}\n{PLAIN}".encode(encoding)) == [NODES, VALUES]


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@given(
    st.dictionaries(FINITE, FINITE, min_size=2),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", ",")]),
    st.booleans(),
)
def test_every_digit_survives(tmp_path_factory, table, marks, falling):
    rows = sorted(table.items(), reverse=falling)
    path = tmp_path_factory.mktemp("edge") / "edge.txt"
    path.write_text(
        "".join(f"{a:.16e}{marks[0]}{b:.16e}\n".replace(".", marks[1]) for a, b in rows)
    )
    assert np.array_equal(np.transpose(pdisc.read_edge(str(path))), rows)


@pytest.mark.parametrize(
    "content, line, cause",
    [
        ("x,u\n0,1\n\n1,\n2,3\n", 4, "missing"),
        ("x,u\r\n0,1\r\n1,NaN\r\n", 3, "missing"),
        ("0,1\n1,#N/A\n", 2, "missing"),
        ("0,1\n#N/A,2\n2,3\n", 2, "missing"),
        ("0,1\n1,2 m\n", 2, "not a number"),
        ("0,1\n1,1_000\n", 2, "not a number"),
        ("0,1\n1,10²\n", 2, "not a number"),
        ("0,1\n1,1e999\n", 2, "too large"),
        pytest.param("0,1\n1," + "1" * 100_000 + "x", 2, "not a number", id="long field"),
        ("0,1\n1,2\nTotal,3\n", 3, "not a number"),
        ("0,1\n1;2\n", 2, "parted by commas"),
        ("0,5,1,5\n1,5,2,5\n", 1, "4 columns.*semicolons"),
        ("0 1 2\n1 2 3\n", 1, "3 columns"),
        ("x\n0.5\n1.5\n", 2, "not two plain numbers"),
        ("0;1,5\n1;2.5\n", 2, "ambiguous"),
        ("0;1.234,5\n1;2\n", 1, "thousands"),
        ("0\t999\n1\t1,234\n", 2, "may be 1.234 or 1234"),
        ("0;999\n1;1.234\n", 2, "may be 1.234 or 1234"),
        ("0,1\n", 1, "only row"),
        ("0,1\n1,2\n1,3\n", 3, "repeats"),
        ("0,1\n2,2\n1,3\n4,1\n", 3, "out of order"),
        ("u,x\n0,1\n1,2\n", 1, "exchange"),
        ("# u x\n1 0\n0.8 0.25\n", 1, "exchange"),
        ("# phi(y), y\n1,0\n0.8,0.25\n", 1, "exchange"),
        ("density [kg],x [m]\n1,0\n0.8,0.25\n", 1, "exchange"),
        ("0,1,\n1,,2\n", 2, "missing"),
        ("0\t1\t\n1\t\t2\n", 2, "missing"),
        ("x,u,v\n0,,1\n1,,2\n", 2, "3 columns"),
        ("x\tu\tv\n0\t\t1\n1\t\t2\n", 2, "3 columns"),
        (",x,u\n0,0.5,\n1,1.5,\n", 2, "missing"),
        (",x,u\n0,about 1,2\n1,2,3\n2,3,4\n", 2, "not a number"),
        ("0 1 i\n1 0 u\n2 3 i\n", 2, "undefined"),
        # A faulty first row looks like a header.
        ("-Pi\t1\n-3.\t0.5\n0.\t0.3\n", 1, "not a number"),
        ("Sqrt[2],1\n3,0.5\n4,0.3\n", 1, "not a number"),
        ("x,u\nstart,1\n3,0.5\n4,0.3\n", 2, "not a number"),
        ("0,\n1,2\n2,3\n", 1, "missing"),
        ("x,u\n,1\n1,2\n2,3\n", 2, "missing"),
        ("x,u\nNaN,NaN\n0,abc\n1,2\n2,3\n", 2, "missing"),
        ("O.5,1.5\n1,2\n2,3\n", 1, "not a number"),
        ("0 1 first\n1 2\n2 3\n", 1, "3 columns"),
        ("\u20131,1\n1,2\n2,3\n".encode("mac-roman"), 1, "not a number"),
        ("\u22121,1\n1,2\n2,3\n".encode("shift-jis"), 1, "not a number"),
    ],
)
def test_faults_name_line_and_cause(read, content, line, cause):
    with pytest.raises(pdisc.InputError, match=rf"edge\.csv, line {line}: .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    "content, cause",
    [
        ("", "no numbers"),
        ("x,u\n", "no numbers"),
        (b"PK\x03\x04\x14\x00", "save it as CSV"),
        (b"\x93NUMPY\x01\x00v\x00{'descr': '<f8'}", "not text"),
        (PLAIN.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_files_without_a_table(read, content, cause):
    with pytest.raises(pdisc.InputError, match=cause):
        read(content)


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        pdisc.read_edge(tmp_path / "absent.csv")
    with pytest.raises(pdisc.InputError, match="name of a file"):
        pdisc.read_edge(0)


@pytest.mark.parametrize(
    "text",
    [
        "note,u [V],θ,X\na,0.001,,-0.5\nb c,-2,NaN,0\n,1500.5,7,1.25\n",
        "# k u w x\n1 0.001 9 -0.5\n2 -2 9 0\n3 1500.5 9 1.25\n",
        "k\tu\tw\tx\n1\t0.001\t\t-0.5\n\t-2\t9\t0\n3\t1500.5\t9\t1.25\n",
    ],
)
@pytest.mark.parametrize("columns", [("x", "u"), (3, 1), [-1, "u"]])
def test_columns_are_chosen_by_name_or_number(read, text, columns):
    assert read(text, columns=columns) == [NODES, VALUES]


@pytest.mark.parametrize(
    "columns, cause",
    [(("x", "uu"), "no columns named 'uu'"), ((0, 3), "no column 3"), ("xu", "two columns")],
)
def test_bad_choices_of_columns(read, columns, cause):
    with pytest.raises(pdisc.InputError, match=cause):
        read("x,u,v\n0,1,2\n1,2,3\n", columns=columns)


def test_a_first_row_that_may_be_a_header_is_named(read):
    text = "0,1\n1.0,0.5\n1.5,0.25\n"
    with pytest.warns(pdisc.AccuracyWarning, match="taken for the header"):
        assert read(text) == [[1, 1.5], [0.5, 0.25]]
    assert read(text, columns=("0", "1")) == [[1, 1.5], [0.5, 0.25]]
    with pytest.warns(pdisc.AccuracyWarning, match="taken for data"):
        assert read("0,1\n0.25,0.5\n0.5,0.25\n")[0] == [0, 0.25, 0.5]
    with pytest.warns(pdisc.AccuracyWarning, match="count the rows"):
        read(",u\n0,0.5\n1,0.25\n")
    assert read("0,1\n0.5,0.5\n1,0.25\n")[0] == [0, 0.5, 1]


@pytest.mark.parametrize("shape", ["3 2", "2 3", "3 1", "Results\n3 2 # rows, columns"])
@pytest.mark.parametrize("separator", [" ", ",", ";", "\t"])
def test_a_first_line_with_the_shape_is_no_data(read, shape, separator):
    def rows(*nodes):
        lines = [*shape.split("\n"), *(f"{node} 7.5" for node in nodes)]
        return "\n".join(line.replace(" ", separator, 1) for line in lines)

    assert read(rows(0, 0.5, 1))[0] == [0, 0.5, 1]  # as a node it would be out of order
    for nodes in ([1, 0.5, 0], [4, 4.5, 5]):
        with pytest.warns(pdisc.AccuracyWarning, match="taken for the shape"):
            assert read(rows(*nodes))[0] == nodes


def test_data_that_look_like_a_shape(read):
    with pytest.warns(pdisc.AccuracyWarning, match="line 1: .* taken for data"):
        assert read("3 2\n2 5\n1 6\n0 7\n")[0] == [3, 2, 1, 0]
    with pytest.warns(pdisc.AccuracyWarning, match=r"taken for data.* as \+3.0"):
        assert read("3.0 2.0\n1 5\n0.5 6\n0 7\n")[0] == [3, 1, 0.5, 0]
    assert read("+3 2\n1 5\n0.5 6\n0 7\n")[0] == [3, 1, 0.5, 0]
    assert read("3.0 2\n2 5\n1 6\n0 7\n")[0] == [3, 2, 1, 0]
    assert read("3.00e+00 2.00e+00\n0 5\n1 6\n2 7\n")[0] == [0, 1, 2]
    assert read("3 4\n1 5\n0.5 6\n0 7\n")[0] == [3, 1, 0.5, 0]
    with pytest.raises(pdisc.InputError, match="line 4: the node 1 repeats the 1 of line 3"):
        read("3 2\n0 5\n1 6\n1 7\n")


def test_npy_files(tmp_path):
    path = tmp_path / "edge.npy"
    for table, columns in [
        (np.transpose([NODES, VALUES]), None),
        (np.array([NODES, VALUES], ">f8"), None),
        (np.transpose([VALUES, VALUES, NODES]), (2, 0)),
        (np.rec.fromarrays([VALUES, NODES], names="u,x"), ("x", "u")),
    ]:
        np.save(path, table)
        assert np.array_equal(pdisc.read_edge(path, columns=columns), [NODES, VALUES])
    for table, cause in [
        (NODES, "shape"),
        (np.eye(3), "3 columns"),
        ([[0, 1], [1, np.nan]], "row 2: a value is NaN"),
        (np.eye(2) * 1j, "complex"),
        (np.array([[None, 1]]), "array of numbers"),
    ]:
        np.save(path, table)
        with pytest.raises(pdisc.InputError, match=cause):
            pdisc.read_edge(path)


LONG = [f"{n / 8};{-n / 4};a".replace(".", ",") for n in range(12_000)]


@pytest.mark.parametrize(
    "row, cause",
    [
        ("1249,9;NaN;a", "missing"),
        ("1249,9;;1", "missing"),
        ("1249,9;1;a;1", "4 columns"),
        ("1249.9;1;a", "ambiguous"),
        ("0;1;a", "out of order"),
    ],
)
def test_faults_deep_in_a_long_table(read, row, cause):
    with pytest.raises(pdisc.InputError, match=f"line 10002: .*{cause}"):
        read("\n".join([*LONG[:10_000], "", row, *LONG[10_000:]]), columns=(0, 1))


def test_long_table_with_remarks(read):
    text = "\r\n".join(["##" + "\t" * 100_000, *LONG[:7000], "# 1;2;a", "", *LONG[7000:]])
    assert read(text, columns=(0, 1)) == [
        [n / 8 for n in range(12_000)],
        [-n / 4 for n in range(12_000)],
    ]
