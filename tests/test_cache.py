import json
import os
import stat
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import bezime
from bezime import BezimeWarning, InputError
from bezime.cache import enabling, upkeep

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs owners and modes"),
    pytest.mark.filterwarnings("error::UserWarning"),
]
as_superuser = pytest.mark.skipif(sys.platform == "win32" or os.geteuid() != 0, reason="only root can give files away")

SETTINGS = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs", "jax_enable_compilation_cache")
STRANGER = 54321

# It compiles before the call too, and prints how many kernels it found in the cache.
PROGRAM = """
import jax, bezime
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
jax.jit(lambda x: x - 1)(1.0)
bezime.enable_cache()
assert jax.jit(lambda x: 3 * x)(2.0).item() == 6
print(events.count("/jax/compilation_cache/cache_hits"))
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """A new user with no settings. The suite's own cache comes back afterwards."""
    before = {name: getattr(jax.config, name) for name in SETTINGS}
    for name in ("XDG_CACHE_HOME", *map(str.upper, SETTINGS)):
        monkeypatch.delenv(name, raising=False)
    (home := tmp_path.resolve() / "home").mkdir(mode=0o755)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setattr(enabling, "_set_here", set())
    jax.config.update("jax_compilation_cache_dir", None)
    yield home
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def compile_something():
    assert jax.jit(lambda x: 3 * x)(np.float32(2)).item() == 6


def kernels(folder):
    return list(folder.rglob("*-cache"))


def kernel(folder, name, size=10, used=0):
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    (path := folder / f"jit_{name}-{'0' * 64}-cache").write_bytes(bytes(size))
    os.utime(path, (used, 0))
    return path


def assert_refused(message, folder=None):
    with pytest.warns(BezimeWarning, match=f"will not be kept.*{message}"):
        assert bezime.enable_cache(folder) is None
    assert jax.config.jax_compilation_cache_dir is None
    compile_something()


def test_processes_share_kernels_even_if_they_start_together(home):
    command = [sys.executable, "-c", PROGRAM]
    together = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for _ in range(3)]
    assert [process.wait() for process in together] == [0, 0, 0]
    assert len(kernels(home)) == 1
    later = subprocess.run(command, capture_output=True, text=True)
    assert (later.stdout, later.stderr) == ("1\n", "")


def test_the_usual_folder_is_private_and_a_second_call_changes_nothing(home):
    folder = bezime.enable_cache()
    assert folder.parent == home / ".cache" / "bezime"
    assert {stat.S_IMODE(it.stat().st_mode) for it in (folder, *folder.parents[:2])} == {0o700}
    assert bezime.enable_cache() == folder
    compile_something()
    assert len(kernels(folder)) == 1


def test_a_later_call_moves_the_cache(home):
    first = bezime.enable_cache("~/first")
    compile_something()
    second = bezime.enable_cache(home / "second")
    compile_something()
    assert (first.parent, second.parent) == (home / "first", home / "second")
    assert len(kernels(first)) == len(kernels(second)) == 1
    assert bezime.enable_cache().parent == home / ".cache" / "bezime"


def test_xdg_cache_home_counts_unless_it_is_relative(home, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(home / "caches"))
    assert bezime.enable_cache().parent == home / "caches" / "bezime"
    monkeypatch.setenv("XDG_CACHE_HOME", "caches")
    assert bezime.enable_cache().parent == home / ".cache" / "bezime"


@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777])
@pytest.mark.parametrize("level", [0, 1])
def test_a_folder_that_others_can_write_to_is_refused(home, mode, level):
    folder = bezime.enable_cache()
    (folder, folder.parent)[level].chmod(mode)
    assert_refused("Others can write to")
    assert not kernels(home)


def test_an_open_ancestor_is_refused_unless_it_is_sticky(home):
    home.chmod(0o777)
    assert_refused(f"Others can write to {home},")
    assert not any(home.iterdir())
    home.chmod(0o1777)
    assert bezime.enable_cache()


@pytest.mark.skipif(sys.platform != "linux", reason="a custom of Linux")
@pytest.mark.parametrize(("group", "members", "safe"), [("ann", [], True), ("ann", ["bo"], False), ("lab", [], False)])
def test_an_ancestor_may_be_open_to_a_group_of_the_user_alone(home, monkeypatch, group, members, safe):
    monkeypatch.setattr("pwd.getpwuid", lambda _: SimpleNamespace(pw_name="ann"))
    monkeypatch.setattr("grp.getgrgid", lambda _: SimpleNamespace(gr_name=group, gr_mem=members))
    if os.geteuid() == 0:
        os.chown(home, -1, STRANGER)
    home.chmod(0o775)
    if safe:
        assert bezime.enable_cache()
    else:
        assert_refused("Others can write to")


@as_superuser
@pytest.mark.parametrize("level", range(4))
def test_what_belongs_to_another_user_is_refused(level):
    file = kernel(bezime.enable_cache(), "planted")
    os.chown(path := (file, *file.parents)[level], STRANGER, -1)
    assert_refused(f"{path} belongs to another user")


def test_a_kernel_that_others_can_reach_and_change_is_refused():
    folder = bezime.enable_cache()
    compile_something()
    kernels(folder)[0].chmod(0o664)
    assert bezime.enable_cache() == folder
    folder.chmod(0o755)
    assert_refused("Others can write to .*-cache")


def test_a_link_is_judged_by_where_it_leads(home):
    (target := home / "scratch").mkdir(mode=0o700)
    (home / "link").symlink_to(target)
    assert bezime.enable_cache(home / "link").parent == target
    target.chmod(0o777)
    assert_refused(f"Others can write to {target}", home / "link")


def test_links_inside_the_cache_are_refused(home):
    folder = bezime.enable_cache()
    (folder / "linked-cache").symlink_to(kernel(home, "elsewhere"))
    assert_refused("is a link")
    folder.rename(home / "moved")
    folder.symlink_to(home / "moved")
    assert_refused("is a link")


def test_a_missing_home_is_not_created(home):
    home.rmdir()
    assert_refused("does not exist.*XDG_CACHE_HOME")
    assert not home.exists()


def test_a_read_only_home(monkeypatch):
    def refuse(path, **_):
        raise OSError(30, "Read-only file system", str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)
    assert_refused(r"Cannot use .*\.cache: Read-only file system")


def test_a_file_in_the_way(home):
    (home / ".cache").touch()
    assert_refused("is a file, not a folder")


@pytest.mark.parametrize("folder", [True, 3, ""])
def test_the_folder_must_be_a_path(folder):
    with pytest.raises(InputError, match="must be a path"):
        bezime.enable_cache(folder)


def test_the_users_own_setting_is_checked_but_otherwise_kept(home, monkeypatch):
    monkeypatch.setattr(upkeep, "MOST_BYTES", 0)
    theirs = kernel(home / "theirs", "theirs")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(theirs.parent))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "5")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 5)
    assert bezime.enable_cache() == theirs.parent
    assert list(theirs.parent.iterdir()) == [theirs]
    assert jax.config.jax_persistent_cache_min_compile_time_secs == 5
    assert bezime.enable_cache(home / "named").parent == home / "named"
    theirs.parent.chmod(0o777)
    assert_refused("Others can write.*JAX_COMPILATION_CACHE_DIR")


def test_a_setting_made_in_python_counts_too(home):
    jax.config.update("jax_compilation_cache_dir", str(home / "theirs"))
    assert bezime.enable_cache() == bezime.enable_cache() == home / "theirs"


@pytest.mark.parametrize("setting", [("jax_enable_compilation_cache", False), ("jax_compilation_cache_dir", "")])
def test_the_user_can_turn_the_cache_off(home, setting):
    jax.config.update(*setting)
    assert bezime.enable_cache() is None
    assert not any(home.iterdir())


def test_the_least_recently_used_go_first_whatever_their_processor_or_release(home, monkeypatch):
    root = home / ".cache" / "bezime"
    other = root / "aarch64-0123456789abcdef-jax0.8.0-python3.12"
    files = [kernel(place, used, 100, used) for used, place in enumerate([other, root, other, root, other], start=1)]
    foreign = [kernel(root / "project", "not_ours", 1000), root / "notes.txt"]
    foreign[1].write_bytes(bytes(1000))
    monkeypatch.setattr(upkeep, "MOST_BYTES", 250)
    bezime.enable_cache()
    assert [path.exists() for path in files] == [False, False, False, True, True]
    assert all(path.exists() for path in foreign)


def test_this_machines_kernels_count_towards_the_bound(monkeypatch):
    folder = bezime.enable_cache()
    compile_something()
    assert kernels(folder)
    monkeypatch.setattr(upkeep, "MOST_BYTES", 0)
    bezime.enable_cache()
    assert not kernels(folder)


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_kernel_cut_short_is_compiled_again(share):
    folder = bezime.enable_cache()
    compile_something()
    [path] = kernels(folder)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.warns(BezimeWarning, match="Removed 1 damaged kernel"):
        bezime.enable_cache()
    with warnings.catch_warnings(action="error"):
        compile_something()
        bezime.enable_cache()
    assert kernels(folder) == [path]


def test_a_sound_kernel_is_read_only_once(monkeypatch):
    bezime.enable_cache()
    compile_something()
    read = []
    monkeypatch.setattr(upkeep, "_is_damaged", read.append)
    bezime.enable_cache()
    bezime.enable_cache()
    assert len(read) == 1


def test_processors_are_told_apart_by_model_and_features_but_not_by_speed_or_number(home, monkeypatch):
    def name(model="EPYC", flags="sse avx2", speed=2000, cores=2):
        (home / "cpuinfo").write_text(f"model name\t: {model}\ncpu MHz\t\t: {speed}\nflags\t\t: {flags}\n\n" * cores)
        return bezime.enable_cache().name

    monkeypatch.setattr(upkeep, "_CPUINFO", home / "cpuinfo")
    assert name() == name(speed=3100, cores=64)
    names = {name(), name(model="Xeon"), name(flags="sse avx2 avx512f")}
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    names.add(name())
    (home / "cpuinfo").unlink()
    names.add(bezime.enable_cache().name)
    assert len(names) == 5
    assert all(map(upkeep.SUBFOLDER.fullmatch, names))


def run_command(*arguments):
    """The result, and whether JAX was imported."""
    program = (
        "import atexit, json, sys; atexit.register(lambda: print(json.dumps('jax' in sys.modules)));"
        "from bezime.cli.main import main; main()"
    )
    result = subprocess.run([sys.executable, "-c", program, *map(str, arguments)], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result, json.loads(result.stdout.splitlines()[-1])


def test_the_command_line_uses_the_cache_and_goes_on_without_it(home, monkeypatch):
    (home / "caches").mkdir()
    (home / "caches").chmod(0o777)
    with monkeypatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(home / "caches"))
        result = run_command("simulate", "--n-subjects", 40, "--n-times", 20, "--out", home)[0]
    assert "kernels will not be kept" in result.stderr

    options = ("--formula", "y ~ z1", "--method", "naive", "--outcome", "mean", "--n-basis", 4, "--out", home / "fit")
    run_command("fit", home / "steps.csv", home / "subjects.csv", *options)
    assert kernels(home / ".cache" / "bezime" / upkeep.subfolder_name())


@pytest.mark.parametrize(
    "arguments", [["--help"], ["fit", "--help"], ["inspect", Path(__file__).parent / "inputs" / "sentinels.csv"]]
)
def test_commands_that_compile_nothing_need_neither_jax_nor_a_cache(home, arguments):
    assert not run_command(*arguments)[1]
    assert not (home / ".cache" / "bezime").exists()
