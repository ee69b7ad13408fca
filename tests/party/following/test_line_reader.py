"""One bad line among good ones."""

import numpy as np
import pytest

from tests.party.following.logs import HEADER, lines

BAD = {
    "word": "1970-01-02T00:00:00,oops\n",
    "cut line": "1970-01-01T00:0",
    "open quote": '"1970-01-01T00:0\n',
    "few NULs": "1970-01-01T00:02:25,1" + "\0" * 100,
    "many NULs": "\0" * 9_000_000,
    "long line": "x" * 5_000_000 + "\n",
    "binary": "\x01\x7f\xe9,,\x02\n" * 30,
}


@pytest.mark.long_after_first
@pytest.mark.parametrize("fault", BAD)
@pytest.mark.parametrize("running", [False, True])
def test_with_a_key_a_bad_line_is_set_aside(log, caplog, fault, running):
    log.restart(key="t")
    log.add(HEADER + lines(0, 25))
    if running:
        log.taken()
    log.add(BAD[fault] + lines(25, 60))
    while log.follower.rows < 59:
        log.follower.poll()
    assert [x for x in log.taken() if x != 25] == [*range(25), *range(26, 60)]
    assert log.counted("set_aside") >= 1 and "rows set aside" in caplog.text


@pytest.mark.parametrize("fault", ["word", "cut line", "few NULs", "many NULs"])
def test_with_no_key_it_holds_back_until_it_is_corrected(log, fault):
    log.add("x\n" + "".join(f"{n}.5\n" for n in range(25)))
    log.taken()
    bad = (BAD | {"word": "oops\n", "cut line": "25.", "few NULs": "\0" * 4 + "\n"})[fault]
    log.add(bad + "".join(f"{n}.5\n" for n in range(25, 40)))
    log.holds_back("line 27")
    log.replace("x\n" + "".join(f"{n}.5\n" for n in range(40)))
    assert log.taken() == [n + 0.5 for n in range(40)]


def test_a_spelling_of_missing_gets_past_a_bad_cell(log):
    log.add(HEADER + lines(0, 10))
    log.taken()
    log.add(lines(10, 15) + "1970-01-02,oops\n" + lines(16, 20))
    log.holds_back("line 17, column 'x'")
    log.restart(missing="oops")
    assert np.array_equal(log.taken(), [*range(15), np.nan, *range(16, 20)], equal_nan=True)


def test_a_row_with_a_good_cell_keeps_its_place(log):
    log.add("x,y\n1,2\n2,3\n3,4\n")
    log.taken()
    log.add("oops,5\n5,6\n")
    assert np.array_equal(log.taken(), [1, 2, 3, np.nan, 5], equal_nan=True)


@pytest.mark.parametrize(
    "change", ["x,t\n7,1970-01-02\n", "1970-01-02,oops\n" * 150 + lines(9, 10)]
)
def test_a_change_of_format_is_not_set_aside(log, change):
    log.restart(key="t")
    log.add(HEADER + lines(0, 5))
    log.taken()
    log.add(change)
    log.holds_back("line 7")
    assert log.counted("set_aside") == 0


def test_a_quoted_cell_may_span_lines_and_looks(log):
    log.restart(key="t", columns="x")
    log.add("t,x,note\n" + lines(0, 5).replace("\n", ",a\n"))
    log.look()
    log.add('1970-01-01T00:00:50,5,"one\n')
    log.holds_back("quote")
    log.add('two"\n1970-01-01T00:01:00,6,b\n')
    assert (log.taken(), log.counted("set_aside")) == (list(range(7)), 0)


def test_space_that_a_logger_reserved_is_waited_for(log):
    log.restart(key="t")
    for count in (5, 9):
        log.path.write_text((HEADER + lines(0, count)).ljust(5_000_000, "\0"))
        assert log.taken() == list(range(count))
