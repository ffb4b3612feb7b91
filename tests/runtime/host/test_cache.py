"""The code cache, when its folder is damaged, shared, full or not to be trusted."""

import errno
import os
import resource
import signal
import threading
from unittest import mock

import pytest

import gbdsl as gb
from gbdsl.runtime.host import cache
from tests.support.isolation import isolated, run_script


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GBDSL_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def entries(folder):
    return sorted(folder.glob("*.gbcode"))


def test_every_cut_and_every_altered_byte_is_detected(folder):
    cache.store("key", b"some code")
    (entry,) = entries(folder)
    whole = entry.read_bytes()
    assert (cache.load("key"), cache.load("other")) == (b"some code", None)
    for k in range(len(whole)):
        for damaged in (whole[:k], whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :], whole + whole[k:]):
            entry.write_bytes(damaged)
            assert cache.load("key") is None
    cache.store("key", b"new code")
    assert cache.load("key") == b"new code"


def test_an_entry_serves_only_its_own_key(folder):
    cache.store("one", b"1")
    (one,) = entries(folder)
    cache.store("two", b"2")
    (two,) = set(entries(folder)) - {one}
    one.replace(two)
    assert (cache.load("one"), cache.load("two")) == (None, None)


@isolated(memory=1 << 30)
def test_what_stands_in_an_entrys_place_is_not_read(folder):
    cache.store("key", b"code")
    (entry,) = entries(folder)
    elsewhere = entry.replace(folder.parent / "elsewhere")

    def huge(path):
        path.touch(0o600)
        os.truncate(path, 1 << 32)

    for make in (os.mkfifo, huge, lambda path: path.symlink_to(elsewhere)):
        entry.unlink(missing_ok=True)
        make(entry)
        assert cache.load("key") is None
        cache.store("key", b"new")
        assert (cache.load("key"), elsewhere.read_bytes()[-4:]) == (b"new", b"code")
    entry.unlink()
    entry.mkdir()
    cache.store("key", b"new")
    assert (cache.load("key"), entries(folder)) == (None, [entry])


def test_the_cache_is_private_whatever_the_umask(folder):
    before = os.umask(0)
    try:
        cache.store("key", b"code")
    finally:
        os.umask(before)
    assert {path.stat().st_mode & 0o77 for path in (folder, *folder.iterdir())} == {0}


@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777])
def test_what_others_can_write_to_is_not_used(folder, mode):
    cache.store("key", b"code")
    (entry,) = entries(folder)
    folder.chmod(mode)
    cache.store("other", b"code")
    assert (cache.load("key"), entries(folder)) == (None, [entry])
    with pytest.raises(OSError, match="other users"):
        cache.usage()
    folder.chmod(0o700)
    assert cache.load("key") == b"code"
    entry.chmod(mode)
    assert cache.load("key") is None


def test_another_users_folder_is_not_used(folder, monkeypatch):
    cache.store("key", b"code")
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert cache.load("key") is None


def test_no_cache_lands_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GBDSL_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)  # as for a user without a home
    cache.store("key", b"code")
    assert list(tmp_path.iterdir()) == []


def test_the_size_is_bounded_and_the_latest_entries_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 1 << 20)
    cache.store("first", b"")
    (folder / "notes.txt").write_text("not ours")
    for k in range(150):
        cache.store(f"{k}", bytes(k % 7 * 20_000))
        count, size = cache.usage()
        assert count <= 64 and size <= 1 << 20
    cache.store("larger than the cache", bytes(1 << 20))
    assert (cache.load("first"), cache.load("149"), cache.usage()) == (None, bytes(40_000), (count, size))
    cache.clear()
    assert ([path.name for path in folder.iterdir()], cache.usage()) == (["notes.txt"], (0, 0))


@isolated()
def test_readers_see_whole_entries_while_threads_and_processes_write(folder):
    versions = [bytes([k]) * 30_000 * (k + 1) for k in range(4)]
    cache.store("key", versions[0])
    seen = []

    def work(content):
        for _ in range(40):
            cache.store("key", content)
            seen.append(cache.load("key") in versions)

    child = os.fork()
    threads = [threading.Thread(target=work, args=[content]) for content in versions]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    if not child:
        os._exit(seen != [True] * 160)
    assert (seen, os.wait()[1], len(entries(folder))) == ([True] * 160, 0, 1)


@isolated()
def test_calls_work_when_the_cache_cannot_be_written(tmp_path):
    assert gb.run("return k + 1", k=1) == 2
    (tmp_path / "file").touch()
    for k, name in enumerate(["file/cache", "x" * 300]):
        os.environ["GBDSL_CACHE_DIR"] = str(tmp_path / name)
        assert gb.run(f"return k * {k}", k=7) == 7 * k

    def open_read_only(path, flags, *args, opener=os.open, **options):
        if flags & os.O_CREAT:
            raise OSError(errno.EROFS, "Read-only file system")
        return opener(path, flags, *args, **options)

    os.environ["GBDSL_CACHE_DIR"] = str(tmp_path / "read-only")
    with mock.patch("os.open", open_read_only):  # a folder's mode would not stop root
        assert gb.run("return k * 8", k=7) == 56
    os.environ["GBDSL_CACHE_DIR"] = str(tmp_path / "full")
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))  # a write stops part of the way, as on a full disk
    assert gb.run("return k * 9", k=7) == 63
    assert entries(tmp_path / "full") == entries(tmp_path / "read-only") == []


def test_later_processes_reuse_only_code_that_is_whole_and_their_own(folder):
    script = """
        import sys
        {}
        print(gb.run("return k * 2", k=3), "gbdsl.compiler.cpu.program" in sys.modules)
        print("gbdsl.compiler.ir.expr" in sys.modules)
        try:
            gb.run('require k > 0, "too small"; require k > 1, "other"; return k', k=0)
        except gb.Error as error:
            print(str(error).splitlines()[0].endswith("too small"))
    """
    compiles, reuses = ["6", "True", "True", "True"], ["6", "False", "False", "True"]
    assert run_script(script.format("")) == compiles
    for k, entry in enumerate(entries(folder)):
        whole = entry.read_bytes()
        entry.write_bytes(whole[:-1] if k % 2 else whole[:-1] + bytes([whole[-1] ^ 1]))
    assert run_script(script.format("")) == compiles
    assert run_script(script.format("")) == reuses


def test_a_call_that_finds_its_code_imports_no_stage_of_the_compiler():
    """It needs the types, the errors, and the records that it shares with generated code. A lazy call is checked."""
    script = """
        import sys
        gb.algorithms.bfs_levels(gb.Matrix.from_coo([0], [1], shape=(2, 2)), 0).to_dense()
        stages = (name.split(".", 2)[2] for name in sys.modules if name.startswith("gbdsl.compiler."))
        print(*sorted(name for name in stages if "." in name))
    """
    run_script(script)
    assert run_script(script) == [
        "analysis.costs",
        "analysis.rounding",
        "cpu.layout",
        "ir.dtypes",
        "ir.errors",
        "ir.records",
        "llvm.values",
    ]


@pytest.mark.parametrize("what", ["cpu", "llvm", "python", "gbdsl"])
def test_another_cpu_or_version_finds_no_entry(folder, monkeypatch, what):
    from gbdsl.runtime.cpu import jit

    asked = []

    def load(key):
        asked.append(cache._name(key))
        raise LookupError

    def ask():
        cache._source_digest.cache_clear()
        with pytest.raises(LookupError):
            jit.load("one program", None, [])

    monkeypatch.setattr(cache, "load", load)
    ask()
    ask()
    read = cache._read
    with monkeypatch.context() as patch:
        change = {
            "cpu": (jit, "_host", lambda: ("another", "")),
            "llvm": (jit.llvmlite, "__version__", "0"),
            "python": (cache.sys, "version", "0"),
            "gbdsl": (cache, "_read", lambda path: read(path) + b"#" * path.endswith("matvec.py")),
        }
        patch.setattr(*change[what])
        ask()
    cache._source_digest.cache_clear()
    assert asked[0] == asked[1] != asked[2]
