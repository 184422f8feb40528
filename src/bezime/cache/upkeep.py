"""Which subfolder of the cache is this machine's, and keeping it small and sound.

A kernel uses every instruction of the processor that it was compiled on, and can crash one that lacks some.

Nothing here takes a lock. Any file may vanish at any moment, which costs another process one compilation at most.
JAX's own bound, `jax_compilation_cache_max_size`, covers one subfolder only. It also takes a file lock for every
lookup, which shared file systems may lack, and reads the record of every kernel before it adds one.
"""

import hashlib
import os
import platform
import re
import subprocess
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import jaxlib
import numpy as np

from bezime.errors import counted, notify

SUBFOLDER = re.compile(r"\w+-[0-9a-f]{16}-jax[\w.+]+-python\d+\.\d+")
"""The form of every name that `subfolder_name` gives."""
MOST_BYTES = 200_000_000
"""Some thousands of kernels. Every call looks at each of them, so a larger cache would slow the start."""

_KERNEL = re.compile(r".+-[0-9a-f]{64}-cache")
_ZSTANDARD_MARK = b"\x28\xb5\x2f\xfd"


_CPUINFO = Path("/proc/cpuinfo")
# The lines that give the model and the features on x86, ARM, POWER and RISC-V. Others, such as the speed, vary.
_LASTING = re.compile(
    r"(vendor_id|cpu family|model|model name|flags|CPU (implementer|architecture|variant|part)|Features|cpu|isa)\s*:"
)


def subfolder_name() -> str:
    """Such as `x86_64-5f0c1d2e3a4b6c7d-jax0.10.2-python3.11`.

    Python's version is there because JAX compresses otherwise from 3.14 on, under the same names of files.
    """
    architecture = re.sub(r"\W", "_", platform.machine()) or "unknown"
    processor = hashlib.sha256(_describe_processor().encode()).hexdigest()[:16]
    return f"{architecture}-{processor}-jax{jaxlib.__version__}-python{sys.version_info[0]}.{sys.version_info[1]}"


def _describe_processor() -> str:
    with suppress(OSError):
        if lines := {line for line in _CPUINFO.read_text("utf-8", "replace").splitlines() if _LASTING.match(line)}:
            return "\n".join(sorted(lines))
    return f"{_model()} {np.show_config(mode='dicts').get('SIMD Extensions')}"


def _model() -> str:
    """Without Linux's table. Where the model is unknown, the machine's name keeps it apart from all others."""
    if sys.platform == "darwin":
        with suppress(OSError, subprocess.CalledProcessError):
            return subprocess.check_output(["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"], text=True)
    return platform.processor() if sys.platform == "win32" else platform.node()


def prune(root: Path) -> None:
    """Remove the least recently used kernels, of whatever processor and version, until the rest fit the bound."""
    files = dict(_with_status(_cached_files(root)))
    excess = sum(status.st_size for status in files.values()) - MOST_BYTES
    # Most systems note a reading once a day. On those that never do, the oldest kernel goes first.
    for path in sorted(files, key=lambda path: max(files[path].st_atime, files[path].st_mtime)):
        if excess <= 0:
            break
        path.unlink(missing_ok=True)
        excess -= files[path].st_size


def remove_damaged(subfolder: Path) -> None:
    """Remove kernels that a full disk or a killed process cut short. JAX would warn of them for ever.

    Each is read only once: the time of the file `checked` is that of the newest kernel that has been read.
    """
    mark = subfolder / "checked"
    since = mark.stat().st_mtime_ns if mark.exists() else 0
    unread = {
        path: status.st_mtime_ns for path, status in _with_status(_kernels(subfolder)) if status.st_mtime_ns > since
    }
    damaged = [path for path in unread if _is_damaged(path)]
    for path in damaged:
        path.unlink(missing_ok=True)
    if unread:
        mark.touch(mode=0o600)
        os.utime(mark, ns=(max(unread.values()),) * 2)
    if damaged:
        notify(f"Removed {counted(len(damaged), 'damaged kernel')} from {subfolder}, to be compiled again.")


def _cached_files(root: Path) -> Iterator[Path]:
    """Only what JAX wrote, since the user may keep other things in the folder."""
    # Releases without subfolders kept their kernels here.
    yield from _kernels(root)
    for subfolder in root.iterdir():
        if SUBFOLDER.fullmatch(subfolder.name) and not subfolder.is_symlink():
            for folder, _, names in os.walk(subfolder):
                yield from (Path(folder, name) for name in names)


def _kernels(folder: Path) -> Iterator[Path]:
    return (path for path in folder.iterdir() if _KERNEL.fullmatch(path.name))


def _with_status(paths: Iterable[Path]) -> Iterator[tuple[Path, os.stat_result]]:
    for path in paths:
        with suppress(FileNotFoundError):
            yield path, path.lstat()


def _is_damaged(kernel: Path) -> bool:
    try:
        content = kernel.read_bytes()
        if content.startswith(_ZSTANDARD_MARK):
            import_module("compression.zstd" if sys.version_info >= (3, 14) else "zstandard").decompress(content)
        else:
            zlib.decompress(content)
    except (FileNotFoundError, ImportError):
        # Pruned meanwhile, or written by an environment with a library that this one lacks.
        return False
    except Exception:  # Each library has its own class of error.
        return True
    return False
