import errno
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from cafmmm import InputError
from cafmmm.data.atomic import atomic_path, check_writable
from cafmmm.data.tables import table_text, write_table


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    path = tmp_path / "new" / "table.csv"
    write_table(pd.DataFrame({"a": [1]}), path)
    with pytest.raises(OSError, match="full"), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "full")
    assert path.read_text() == "a\n1\n" and list(path.parent.iterdir()) == [path]


def test_check_writable(tmp_path):
    path = tmp_path / "fit.nc"
    check_writable(tmp_path / "deep" / "fit.nc", overwrite=False)
    assert not list(tmp_path.iterdir())
    path.write_text("kept")
    check_writable(path, overwrite=True)
    for target, message in [(path, "--overwrite"), (tmp_path, "ordinary"), (path / "x", "Cannot")]:
        with pytest.raises(InputError, match=message):
            check_writable(target, overwrite=False)
    assert path.read_text() == "kept"


def test_text_stays_text_and_numbers_stay_numbers():
    frame = pd.DataFrame(
        {"@a": [-1.5, 2], "b": ["-1", -1]}, index=pd.Index(["=1", "'+"], name="id")
    )
    assert table_text(frame) == "id,'@a,b\n'=1,-1.5,'-1\n''+,2.0,-1\n"
    assert frame.index[0] == "=1" and frame.b.iloc[0] == "-1"


def test_a_folder_that_refuses_files_is_tried_once(tmp_path, monkeypatch):
    """Windows calls every folder writable, so `tempfile` would try two billion names there."""
    tried = []

    def refuse(path, *_, **__):
        tried.append(path)
        assert len(tried) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="Access is denied"):
        patch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse}))
        patch.setattr(tempfile, "_O_TMPFILE_WORKS", False, raising=False)
        patch.setattr(Path, "open", refuse)
        check_writable(tmp_path / "fit.nc", overwrite=False)
