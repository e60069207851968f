"""What went wrong, and whether the data or their surroundings are to blame."""

import errno
import fcntl
import os
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from fpsw.errors import Cause, FpswError, kind_of, with_origins
from fpsw.grouping import Remark


@dataclass(frozen=True)
class Fault:
    cause: Cause
    reason: str
    kind: str = ""  # parts the faults of one cause, by anything but their words

    @classmethod
    def of(cls, cause: Cause, error: Exception) -> "Fault":
        return cls(cause, str(error), kind_of(error))

    def about(self, subject: str) -> Remark:
        return Remark(subject, self.reason, (self.cause, self.kind))


_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FORBIDDEN = (errno.EACCES, errno.EPERM, errno.EROFS)
_UNREACHABLE = (errno.EIO, errno.ESTALE, errno.ENOTCONN, errno.ENODEV, errno.EHOSTDOWN)


def surroundings(cause: Cause, what: str, cure: str, kind: str = "") -> Fault:
    return Fault(cause, f"{what} The data are not at fault. {cure}, and run again.", kind)


def nothing_to_stack(name: str) -> Fault:
    return Fault(Cause.MEMBERS, f"No observation of {name} could be reduced. Mend them first.")


def diagnosed(error: Exception, files: Iterable[str] = (), log: str = "this message") -> Fault:
    """Readers word any trouble as a bad file, so look behind the message, and at `files`."""
    fault = next(filter(None, map(_of_system, with_origins(error))), None) or unreachable(files)
    if fault:
        return fault
    if isinstance(error, FpswError):
        return Fault.of(Cause.DATA, error)
    if isinstance(error, OSError):
        return surroundings(Cause.DISK, f"{_worded(error)}.", "Check that path", kind_of(error))
    return Fault(
        Cause.FPSW,
        f"fpsw could not handle these data ({error!r}). Check the input, and please report the "
        f"fault with {log}.",
        kind_of(error),
    )


def unreachable(files: Iterable[str]) -> Fault | None:
    """Why one of these files cannot be read now, if that has nothing to do with its content."""
    return next(filter(None, (away(file) or _held_back(file) for file in files)), None)


def away(file: str) -> Fault | None:
    """A file that is gone with all around it was not deleted: its disk is not there."""
    if os.path.exists(file):
        return None
    path = Path(file)
    nearest = next((p for p in (path, *path.parents) if os.path.lexists(p)), path)
    try:
        if not os.path.exists(nearest):
            sign = f"{nearest} is a link to {os.readlink(nearest)}, which is not there"
        elif not os.listdir(nearest):
            sign = f"the folder {nearest} is empty"
        elif nearest != path.parent:
            sign = f"there is no folder {nearest / path.relative_to(nearest).parts[0]}"
        else:
            return None
    except OSError as error:
        return _of_system(error)
    what = f"{file} is out of reach: {sign}."
    return surroundings(Cause.MOUNT, what, "Mount its disk, or correct the path")


def _held_back(file: str) -> Fault | None:
    try:
        descriptor = os.open(file, os.O_RDONLY | os.O_NONBLOCK)
    except OSError as error:
        return _of_system(error)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)  # as HDF5 does
    except BlockingIOError:
        what = f"{file} is locked: another program, such as a notebook, has it open for writing."
        return surroundings(Cause.LOCK, what, "Close it there")
    except OSError:
        pass  # a file system without locks
    finally:
        os.close(descriptor)
    return None


def _of_system(error: BaseException) -> Fault | None:
    if isinstance(error, MemoryError):
        cure = "Give it more, or raise `bin`"
        return surroundings(Cause.KILLED, "The job ran out of memory.", cure, "memory")
    if library := _failed_import(error):
        what = f"The library {library} cannot be imported ({error})."
        cure = "Mend the installation (`pip check` may tell how)"
        return surroundings(Cause.LIBRARY, what, cure, library)
    if not isinstance(error, OSError):
        return None
    if error.errno in _NO_ROOM:
        cure = "Free some space, as with `fpsw clean`"
        return surroundings(Cause.DISK, f"The disk or quota is full ({_worded(error)}).", cure)
    if error.errno in _FORBIDDEN:
        return surroundings(Cause.PERMISSION, f"{_worded(error)}.", "Check its permissions")
    if error.errno in _UNREACHABLE:
        return surroundings(Cause.MOUNT, f"{_worded(error)}.", "Check the disk and its mount", "io")
    return None


def _failed_import(error: BaseException) -> str | None:
    """A library that was built for another numpy raises anything, not only ImportError."""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    loading = [f.f_globals.get("__name__") or "" for f in frames if f.f_code.co_name == "<module>"]
    names = [name.partition(".")[0] for name in loading if not name.startswith(("fpsw", "__"))]
    if isinstance(error, ImportError):
        names.append(error.name or "")
    return next(filter(None, reversed(names)), "that it needs" if names else None)


def _worded(error: OSError) -> str:
    text = error.strerror or str(error)
    return f"{error.filename}: {text}" if error.filename else text
