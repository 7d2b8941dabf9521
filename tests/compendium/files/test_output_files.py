import os
import signal

import pytest
from toy_compendium import snapshot

from mtq import ModelError
from mtq.compendium._files.ledger import Output, write_all


def test_only_our_own_unchanged_files_are_replaced_or_removed(tmp_path):
    output = Output(tmp_path, "test")
    output.publish({"kept": b"1", "sub/stale": b"1", "edited": b"1"})
    (tmp_path / "edited").write_bytes(b"mine")
    (tmp_path / "sub" / "notes").write_bytes(b"mine")
    output.publish({"kept": b"2"})
    left = {path.name: data for path, data in snapshot(tmp_path).items() if path.suffix != ".json"}
    assert left == {"kept": b"2", "edited": b"mine", "notes": b"mine"}


@pytest.mark.parametrize("name", ["edited", "theirs", "theirs/below"])
def test_a_file_in_the_way_stops_everything(tmp_path, name):
    output = Output(tmp_path, "test")
    output.publish({"first": b"1", "edited": b"1"})
    (tmp_path / "edited").write_bytes(b"mine")
    (tmp_path / "theirs").write_bytes(b"mine")
    before = snapshot(tmp_path)
    with pytest.raises(ModelError, match="is in the way"):
        output.publish({"first": b"2", name: b"2"})
    assert snapshot(tmp_path) == before


def test_a_failed_write_changes_nothing(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(FileExistsError):
        write_all({tmp_path / "a": b"new", tmp_path / "a" / "b": b"new"})
    assert snapshot(tmp_path) == {tmp_path / "a": b"old"}


def test_an_interrupt_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    def replace(draft, path):
        signal.raise_signal(signal.SIGINT)
        os.rename(draft, path)

    monkeypatch.setattr(os, "replace", replace)
    files = {tmp_path / "a": b"1", tmp_path / "b": b"2"}
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_all(files)
    signal.signal(signal.SIGINT, inherited)
    assert snapshot(tmp_path) == files
