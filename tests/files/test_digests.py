import hashlib
import sqlite3
from contextlib import closing

from flintpy.files.digests import digest, stamp


def test_an_edit_that_an_open_database_holds_in_its_log_is_a_change(tmp_path):
    path = tmp_path / "factors.sqlite"
    with closing(sqlite3.connect(path, isolation_level=None)) as editor:
        editor.executescript("PRAGMA journal_mode=WAL; CREATE TABLE t AS SELECT 1 AS v")
        before = path.read_bytes(), digest(path), stamp(path)
        editor.execute("UPDATE t SET v = 2")
        assert path.read_bytes() == before[0]
        assert digest(path) != before[1]
        assert stamp(path) != before[2]
    assert digest(path) == hashlib.sha256(path.read_bytes()).hexdigest()
