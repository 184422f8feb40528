"""Whether anyone but the user could put a file in a folder. Each refusal is an `OSError` that says why."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

_SUPERUSER = 0
_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH
_OTHERS_ENTER = stat.S_IXGRP | stat.S_IXOTH


def require_private_folder(folder: Path) -> None:
    """Create what is missing of a resolved path, and refuse it unless only the user can write there."""
    if sys.platform == "win32":
        # Windows keeps its permissions in access lists, which Python cannot read. A profile is private by default.
        if not folder.is_relative_to(Path.home().resolve()):
            raise PermissionError(f"{folder} is outside your profile, {Path.home()}, so others may be able to write")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return
    # From the top down, so that nothing is created in a place that is then refused.
    for ancestor in reversed(folder.parents):
        _require_safe_ancestor(ancestor, _made(ancestor))
    _require_own(folder, _made(folder), forbidden=_OTHERS_WRITE)
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        raise PermissionError(f"You cannot write to {folder}")


def require_private_contents(folder: Path) -> None:
    """Refuse a folder that holds what someone else left there, or can still change."""
    if sys.platform == "win32":
        return
    # JAX's files get the user's umask, which may let the group write. That is harmless in a folder closed to them.
    forbidden = _OTHERS_WRITE if folder.stat().st_mode & _OTHERS_ENTER else 0
    for path in folder.iterdir():
        with suppress(FileNotFoundError):  # Another process may be pruning.
            _require_own(path, path.lstat(), forbidden)


def _made(folder: Path) -> os.stat_result:
    if not os.path.lexists(folder):
        with suppress(FileExistsError):  # Another process may have been quicker.
            folder.mkdir(mode=0o700)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode):
        raise NotADirectoryError(f"{folder} is a {'link' if stat.S_ISLNK(status.st_mode) else 'file'}, not a folder")
    return status


def _require_own(path: Path, status: os.stat_result, forbidden: int) -> None:
    if status.st_uid != os.geteuid():
        raise PermissionError(f"{path} belongs to another user, who could make JAX run any code")
    if stat.S_ISLNK(status.st_mode):
        raise PermissionError(f"{path} is a link, which could lead to anyone's code")
    if status.st_mode & forbidden:
        raise _open_to_others(path)


def _require_safe_ancestor(folder: Path, status: os.stat_result) -> None:
    """Whoever can write to a folder above the cache can swap the cache for another."""
    if status.st_uid not in (os.geteuid(), _SUPERUSER):
        raise PermissionError(f"{folder} belongs to another user, who could make JAX run any code")
    if status.st_mode & stat.S_ISVTX:
        # In a sticky folder, such as /tmp, nobody can rename what is another's.
        return
    if status.st_mode & stat.S_IWOTH or (status.st_mode & stat.S_IWGRP and not _group_is_user_alone(folder, status)):
        raise _open_to_others(folder)


def _group_is_user_alone(folder: Path, status: os.stat_result) -> bool:
    """Many Linux systems give each user a group of their own, and make every new folder writable by it."""
    import grp  # Windows has neither module.
    import pwd

    # Containers put all their users in the superuser's group.
    if sys.platform != "linux" or status.st_gid == _SUPERUSER:
        return False
    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(status.st_gid)
        # With an access list, the group's bits stand for everyone on that list.
        has_access_list = "system.posix_acl_access" in os.listxattr(folder)
    except (KeyError, OSError):
        return False
    return group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name} and not has_access_list


def _open_to_others(path: Path) -> PermissionError:
    return PermissionError(f"Others can write to {path}, and so could make JAX run any code (chmod go-w stops them)")
