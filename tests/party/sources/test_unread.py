import gzip

import pytest

from party.following import followable
from protocol.errors import SourceError
from tests.party.sources.reading import read

POINTS = 'air,site=north\\ gate temp=21.5,count=3i,ok=t,note="a, b" 1700000000000000000\n'
UNREAD = [
    ("HDF5", b"MATLAB 7.3 MAT-file" + bytes(600)),
    ("miniSEED", b"000001D ANMO 00BHZIU\x07\xe8\x00\x01" + bytes(488)),
    ("miniSEED", b"MS\x03\x00" + bytes(60)),
    ("TDMS", b"TDSm\x0e\0\0\0\x69\x12\0\0" + bytes(60)),
    ("XML", b'<?xml version="1.0"?>\n<rows>\n<t>1</t>\n<t>2</t>\n</rows>\n'),
    ("XML", '<rows>\n  <row t="1"/>\n</rows>\n'.encode("utf-16")),
    ("line protocol", (POINTS * 200).encode()),
    ("line protocol", gzip.compress(b"# DML\nair temp=1\n")),
]


@pytest.mark.parametrize(("name", "content"), UNREAD, ids=[name for name, _ in UNREAD])
def test_a_format_that_is_not_read_is_named(write, name, content):
    path = write(content)
    with pytest.raises(SourceError, match=f"{name}.*does not read; .* (CSV|Parquet|WAV)"):
        read(path)
    with pytest.raises(SourceError, match=name):
        followable(str(path))


@pytest.mark.parametrize("header", ["<OPEN>,<CLOSE>", "TDSm,TDSh", "000001D a,b", "at x=1,at x=2"])
def test_a_table_that_starts_like_one_is_still_read(write, header):
    assert read(write(f"{header}\n1,2\n3,4\n5,7\n")).values.tolist() == [[1, 2], [3, 4], [5, 7]]
