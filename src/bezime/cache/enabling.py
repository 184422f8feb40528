"""`enable_cache`, the one call that changes JAX's settings."""

import os
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from bezime.cache.privacy import require_private_contents, require_private_folder
from bezime.cache.upkeep import prune, remove_damaged, subfolder_name
from bezime.errors import InputError, notify

# What earlier calls told JAX, which must not be taken for the user's own setting.
_set_here: set[str] = set()


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled kernels on disk, so that later processes need not compile them again.

    It holds for all that JAX compiles from then on in this process, your own functions too. Each kind of processor
    gets a subfolder, and each call trims the whole cache to 200 MB, removing the least recently used kernels first.

    JAX runs whatever is in the folder. So one that is not yours, or that others can write to, is refused with a
    notice, and the work goes on without a cache.

    Args:
        folder: Where to keep the cache. The default is `bezime` in `$XDG_CACHE_HOME`, or else in `~/.cache`. If you
            gave JAX a folder yourself, as with `JAX_COMPILATION_CACHE_DIR`, that is the default instead: it is checked
            like any other, but neither divided nor trimmed.

    Returns:
        The folder that JAX now uses, or None if there is no cache.
    """
    if folder is not None and (not isinstance(folder, str | os.PathLike) or folder == ""):
        raise InputError(f"folder must be a path, or None for the usual place; got {folder!r}.")
    users_own = _users_own_setting() if folder is None else None
    if not jax.config.jax_enable_compilation_cache or users_own == "":
        return None
    try:
        in_use = _checked(users_own) if users_own else _prepared(_usual_folder() if folder is None else Path(folder))
    except (OSError, RuntimeError, ValueError) as error:  # The last two: an unknown home, a loop of links, a bad name.
        _tell_jax(None)
        setting = "JAX_COMPILATION_CACHE_DIR" if users_own else "XDG_CACHE_HOME"
        remedy = f"set {setting} to" if folder is None else "give enable_cache"
        notify(
            f"Compiled kernels will not be kept, so every run will be slow to start. {_cause(error)}. Fix that, or "
            f"{remedy} a folder that only you can write to."
        )
        return None
    if not users_own:
        _set_here.add(str(in_use))
    _tell_jax(str(in_use))
    # By default JAX keeps only what took a second to compile, and a fit is made of many quicker kernels.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return in_use


def _users_own_setting() -> str | None:
    """The folder that the user gave JAX. An empty name is JAX's way to ask for no cache."""
    setting = jax.config.jax_compilation_cache_dir
    return os.environ.get("JAX_COMPILATION_CACHE_DIR") if setting is None or setting in _set_here else str(setting)


def _usual_folder() -> Path:
    # The XDG specification says to ignore a relative path.
    if (caches := Path(os.environ.get("XDG_CACHE_HOME", ""))).is_absolute():
        return caches / "bezime"
    if not Path.home().is_dir():
        raise FileNotFoundError(f"The home folder {Path.home()} does not exist")
    return Path.home() / ".cache" / "bezime"


def _checked(setting: str) -> Path:
    if "://" in setting:
        raise PermissionError(f"There is no telling who can write to {setting}")
    folder = _real(Path(setting))
    require_private_folder(folder)
    require_private_contents(folder)
    return folder


def _prepared(folder: Path) -> Path:
    """This machine's subfolder of the cache, checked and tidied."""
    root = _real(folder)
    subfolder = root / subfolder_name()
    require_private_folder(root)
    require_private_folder(subfolder)
    require_private_contents(subfolder)
    remove_damaged(subfolder)
    prune(root)
    return subfolder


def _real(folder: Path) -> Path:
    """JAX gets a path without links, so that turning a link elsewhere after the check changes nothing."""
    return folder.expanduser().resolve()


def _tell_jax(folder: str | None) -> None:
    jax.config.update("jax_compilation_cache_dir", folder)
    # JAX settles on a folder, or on none, at its first compilation.
    compilation_cache.reset_cache()


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}"
    return str(error).rstrip(".")
