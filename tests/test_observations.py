from fractions import Fraction

import pytest

from cases.errors import InputError
from cases.observations import read_observations
from cases.text import read_text

CLEAN = "x,dx\n1.5,-0.25\n1200.5,0.001\n"
EXPECTED = [[Fraction(3, 2), Fraction(2401, 2)], [Fraction(-1, 4), Fraction(1, 1000)]]


def values(text, decimal=None):
    table = read_observations(text, ["x", "dx"], decimal)
    return [table.column("x"), table.column("dx")]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "x;dx\n1,5;-0,25\n1200,5;0,001\n",
        "sep=;\nx;dx\n1,5;-0,25\n1.200,5;0,001\n",
        'x,dx\n"1,5","-0,25"\n"1200,5","0,001"\n',
        'x,dx\n1.5,-0.25\n"1,200.5",0.001\n',
        "x\tdx\n1.5\t−0.25\n1200.5\t1E-3\n",
        "Run 4, bench B\n\nx,dx\n\n1.5,-0.25\n,\n1200.5,0.001\n\n",
        " X , DX \n 1.5 , -.25 \n+1200.5,1e-3\n",
        'note,dx,x,\n"a, b",-0.25,1.5,\n,0.001,1200.5,\n',
        "# x dx\n1.500000000000000000e+00 -2.500000000000000000e-01\n1.2005e+03 1.e-3\n",
        "% x dx\n   1.5000000e+00  -2.5000000e-01\n   1.2005D+03   1.0000000e-03\n",
        "x,dx\nnp.float64(1.5),np.float64(-0.25)\n1200.5,0.001\n",
    ],
)
def test_saved_forms_give_the_clean_result(text):
    assert values(text) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp1251"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "data.csv").write_bytes(("20 °C, 5 µs\n" + CLEAN).replace("\n", "\r\n").encode(encoding))
    assert values(read_text(tmp_path / "data.csv", 1000)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,dx\n1,2\n3,\n", "row 3, column 'dx'.*empty"),
        ("x,dx\n1,2\n#DIV/0!,3\n", "row 3, column 'x'.*not a finite number"),
        ("x,dx\nNaN,2\n", "row 2, column 'x'.*not a finite number"),
        ("x;dx\n1,234;2\n", "row 2, column 'x'.*decimal"),
        ("x;dx\n1,5;2.5\n", "row 2, column 'x' has a decimal comma"),
        ("x,dx\n1,5,2,5\n", "row 2 has 4 cells"),
        ("x,dx,x\n1,2,3\n", "columns 1 and 3"),
        ("x,y\n1,2\n", "no column named 'dx'"),
        ("x,dx\n", "no observations"),
    ],
)
def test_doubtful_files_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        values(text)


def test_a_stated_decimal_mark_settles_the_doubt():
    assert values("x;dx\n1,234;2\n", ",")[0] == [Fraction("1.234")]
    assert values("x;dx\n1,234;2\n", ".")[0] == [1234]


def test_names_that_differ_only_in_case_stay_apart():
    assert read_observations("s,S\n1,2\n", ["S", "s"]).rows == (("2", "1"),)


def test_oversized_files_are_refused(tmp_path):
    (tmp_path / "big.csv").write_text("1" * (2 << 20))
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "big.csv", 1 << 20)
