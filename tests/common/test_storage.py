import msgpack
import pytest

from common.errors import InputError, StorageError
from common.node.storage import DiskStorage
from common.protocol.codec import with_crc


def test_values_survive_and_nodes_do_not_mix(tmp_path):
    DiskStorage(tmp_path).write("../S0", {"a/b": b"1", "gone": b"2"})
    DiskStorage(tmp_path).write("../S0", {"gone": None})
    DiskStorage(tmp_path).write("../s0", {"a/b": b"3"})
    assert DiskStorage(tmp_path).load("../S0") == {"a/b": b"1"}
    assert len(list(tmp_path.iterdir())) == 2


def test_a_write_cut_short_leaves_the_old_value(tmp_path, monkeypatch):
    storage = DiskStorage(tmp_path)
    storage.write("S0", {"plan": b"old"})

    def power_cut(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("os.fsync", power_cut)
        storage.write("S0", {"plan": b"new"})
    assert storage.load("S0") == {"plan": b"old"}


def test_a_damaged_record_is_set_aside_and_the_rest_loads(tmp_path):
    storage = DiskStorage(tmp_path)
    storage.write("S0", {"bad": b"1"})
    (damaged,) = tmp_path.iterdir()
    damaged.write_bytes(damaged.read_bytes()[:-1])
    storage.write("S0", {"good": b"2"})
    assert storage.load("S0") == {"good": b"2"}
    assert damaged.with_suffix(".damaged").exists()


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    storage = DiskStorage(tmp_path)
    storage.write("S0", {"plan": b"1"})
    (path,) = tmp_path.iterdir()
    path.write_bytes(with_crc(msgpack.packb({"format": 2})))
    with pytest.raises(InputError, match="format 2"):
        storage.load("S0")
    assert path.exists()


def test_a_full_disk_is_named_and_keeps_the_old_value_and_no_draft(tmp_path):
    storage = DiskStorage(tmp_path)
    storage.write("S0", {"plan": b"old"})
    (record,) = tmp_path.iterdir()
    record.with_suffix(".draft").symlink_to("/dev/full")
    with pytest.raises(StorageError, match=f"^{tmp_path}: cannot store state there: No space left"):
        storage.write("S0", {"plan": b"new"})
    assert storage.read("S0", "plan") == b"old" and list(tmp_path.iterdir()) == [record]
