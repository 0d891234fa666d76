from fractions import Fraction

import pytest

from crash_model.errors import InputError
from crash_model.readers.observations import Layout, read_observations
from crash_model.readers.text import read_text

CLEAN = "x,dx\n1.5,-0.25\n1200.5,0.001\n"
EXPECTED = [[Fraction(3, 2), Fraction(2401, 2)], [Fraction(-1, 4), Fraction(1, 1000)]]


def values(text, decimal=None):
    table = read_observations(text, Layout(["x", "dx"], decimal))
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
        "x,dx\n-,-\n1.5,-0.25\n1200.5,0.001\n",
        "x,dx\nm,m/s\n1.5,-0.25\n1200.5,0.001\n",
        "x,dx\n[-],1/s\n1.5,-0.25\n1200.5,0.001\n",
        "x [m],dx (m/s)\n1.5,-0.25\n1200.5,0.001\n",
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
        ("x,dx\nNaN,NaN\n1,2\n", "row 2, column 'x'.*not a finite number"),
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
    assert read_observations("s,S\n1,2\n", Layout(["S", "s"])).rows == (("2", "1"),)


def test_oversized_files_are_refused(tmp_path):
    (tmp_path / "big.csv").write_text("1" * (2 << 20))
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "big.csv", 1 << 20)


def series(*times, dates=None):
    text = "when;x\n" + "".join(f"{time};{k}\n" for k, time in enumerate(times))
    return read_observations(text, Layout(["x"], time="when", dates=dates)).column("when")


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        (["2024-02-28", "2024-03-01"], 2 * 86400),
        (["28.02.2024", "01.03.2024"], 2 * 86400),
        (["2/28/2024", "3/1/2024"], 2 * 86400),
        (["28/02/24", "01/03/24"], 2 * 86400),
        (["28-Feb-2024", "1 March 2024"], 2 * 86400),
        (["Feb 28, 2024", "Mar 1, 2024 6:00 AM"], 2 * 86400 + 6 * 3600),
        (["2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00.5+02:00"], 3600.5),
        (["11:59:30 AM", "12:00:15 PM"], 45),
        (["9:05", "10:00"], 3300),
        (["01:05,5", "02:00,0"], 54.5),
    ],
)
def test_dates_and_clock_times_become_seconds(times, seconds):
    assert series(*times) == [0, seconds]


def test_ambiguous_dates_are_asked_about():
    with pytest.raises(InputError, match="row 2.*day-first"):
        series("01/02/2024", "02/02/2024")
    assert [series("01/02/2024", "02/02/2024", dates=order)[1] / 86400 for order in ("day-first", "month-first")] == [
        1,
        31,
    ]


@pytest.mark.parametrize(
    ("times", "message"),
    [(["23:59", "00:01"], "midnight"), (["1", "1"], "does not rise"), (["2024-02-28", "2024-02-30"], "row 3.*no date")],
)
def test_doubtful_times_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        series(*times)


def test_runs_are_gathered_and_may_be_listed_backwards():
    text = "run,t,x\na,3,30\nb,0,5\na,2,20\nb,1,6\na,1,10\n"
    assert read_observations(text, Layout(["x"], time="t", run="run")).column("x") == [10, 20, 30, 5, 6]
