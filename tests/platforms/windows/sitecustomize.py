"""With this folder on PYTHONPATH, primetone meets Windows' rules in every Python that starts.

Only primetone's own code is refused anything: Linux's builds of other libraries need POSIX.
Under HIDE_ONLY=1 the names go, and nothing else changes.
"""

import builtins
import errno
import fcntl
import importlib
import io
import mmap
import multiprocessing
import os
import select
import signal
import socket
import stat
import subprocess
import sys
import time
import types

ABSENT_MODULES = {"fcntl", "grp", "pty", "pwd", "readline", "resource", "syslog", "termios", "tty"}
ABSENT_NAMES = {
    os: "O_CLOEXEC O_DIRECTORY O_DSYNC O_NOFOLLOW O_NONBLOCK O_SYNC O_TMPFILE chown fchmod fchown "
    "fdatasync fork fstatvfs get_blocking getegid geteuid getgid getloadavg getpgid getuid killpg "
    "lockf memfd_create mkfifo nice pipe2 posix_fadvise posix_fallocate pread preadv pwrite "
    "pwritev readv register_at_fork sched_getaffinity sendfile set_blocking setsid statvfs sync "
    "sysconf uname writev",
    signal: "SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGTSTP SIGUSR1 "
    "SIGUSR2 SIGWINCH alarm pause pthread_kill pthread_sigmask setitimer siginterrupt",
    select: "PIPE_BUF POLLIN POLLOUT epoll poll",
    socket: "AF_UNIX MSG_DONTWAIT MSG_NOSIGNAL SO_REUSEPORT",
    mmap: "MADV_DONTNEED MADV_RANDOM MADV_SEQUENTIAL MADV_WILLNEED MAP_SHARED PROT_READ",
    time: "CLOCK_MONOTONIC clock_gettime tzset",
}
O_BINARY = 1 << 30
text_mode = {}
RULES = not os.environ.get("HIDE_ONLY")


def is_ours(frame):
    return frame.f_globals.get("__name__", "").startswith("primetone")


def called_by_us():
    """Directly, or through the standard library."""
    frame = sys._getframe(1)
    while frame and not is_ours(frame):
        name = frame.f_globals.get("__name__", "").partition(".")[0]
        if name == "importlib" or name not in {__name__, "zmq", *sys.stdlib_module_names}:
            return False
        frame = frame.f_back
    return frame is not None


def hide(module, names):
    def hidden(name):
        def lookup(_):
            if is_ours(sys._getframe(1)):
                raise AttributeError(name)
            return vars(module)[name]

        return property(lookup, lambda _, value: vars(module).update({name: value}))

    present = {name: hidden(name) for name in names.split() if name in vars(module)}
    module.__class__ = type("module", (types.ModuleType,), present)


def around(owner, name):
    """Have our calls of `owner.name` go to the decorated function, which is given the original."""
    original = getattr(owner, name)

    def decorate(function):
        def wrapper(*arguments, **options):
            if called_by_us():
                return function(original, *arguments, **options)
            return original(*arguments, **options)

        setattr(owner, name, wrapper)
        return function

    return decorate


def importing(name, names=None, *rest, _import=builtins.__import__, **options):
    ours = (names or {}).get("__name__", "").startswith("primetone")
    if ours and name in ABSENT_MODULES:
        raise ModuleNotFoundError(f"No module named {name!r}", name=name)
    module = _import(name, names, *rest, **options)
    if ours and RULES and name == "zmq" and not hasattr(module, "on_windows"):
        module.on_windows = True
        restrict_zmq(module)
    return module


def importing_by_name(name, package=None, _import=importlib.import_module):
    caller = sys._getframe(1)
    if is_ours(caller) and name in ABSENT_MODULES:
        return importing(name, caller.f_globals)
    return _import(name, package)


def require_socket(watched):
    number = watched if isinstance(watched, int) else watched.fileno()
    if not stat.S_ISSOCK(os.fstat(number).st_mode):
        raise OSError(errno.ENOTSOCK, "Windows can wait only on sockets")


def restrict_zmq(zmq):
    @around(zmq.sugar.poll, "zmq_poll")
    def _(original, watched, *rest, **options):
        for one, _ in watched:
            if not isinstance(one, zmq.Socket):
                require_socket(one)
        return original(watched, *rest, **options)

    def no_ipc(original, self, address):
        if address.startswith("ipc://"):
            raise zmq.ZMQError(zmq.EPROTONOSUPPORT)
        return original(self, address)

    around(zmq.Socket, "bind")(no_ipc)
    around(zmq.Socket, "connect")(no_ipc)


def in_use(path):
    """Whether this process has the file, or one in the folder, open or mapped."""
    path = os.path.join(os.path.realpath(os.path.dirname(path) or "."), os.path.basename(path))
    held = [os.path.realpath(f"/proc/self/fd/{number}") for number in os.listdir("/proc/self/fd")]
    with io.FileIO("/proc/self/maps") as maps:
        held += [os.fsdecode(line.split(None, 5)[-1]) for line in maps.read().splitlines()]
    return any(one == path or one.startswith(path + "/") for one in held)


def audit(event, arguments):
    if event not in ("open", "os.mkdir", "os.remove", "os.rename", "os.symlink"):
        return
    if isinstance(arguments[0], int):
        text_mode.pop(arguments[0], None)  # Python's own files switch a descriptor to binary.
    elif called_by_us():
        paths = [os.fsdecode(path) for path in arguments[: 1 + (event == "os.rename")]]
        if event == "os.symlink":
            raise OSError(errno.EINVAL, "A required privilege is not held by the client")
        if set(':*?"<>|') & set(os.path.basename(paths[-1])):
            raise OSError(errno.EINVAL, "Windows allows no such name", paths[-1])
        if event in ("os.remove", "os.rename") and any(map(in_use, paths)):
            raise PermissionError(errno.EACCES, "Windows cannot move an open file", paths[0])


def follow_file_rules():
    os.O_BINARY = O_BINARY
    sys.addaudithook(audit)

    @around(os, "open")
    def _(original, path, flags, *rest, **options):
        if os.path.isdir(path) and not options and is_ours(sys._getframe(2)):
            raise PermissionError(errno.EACCES, "Windows cannot open a folder", path)
        descriptor = original(path, flags & ~O_BINARY, *rest, **options)
        # Python passes O_CLOEXEC to an opener where Windows' passes O_BINARY.
        if is_ours(sys._getframe(2)) and not flags & (O_BINARY | os.O_CLOEXEC):
            text_mode[descriptor] = os.fstat(descriptor).st_ino
        return descriptor

    @around(os, "write")
    def _(original, descriptor, data):
        try:
            if text_mode.get(descriptor) != os.fstat(descriptor).st_ino:
                return original(descriptor, data)
            original(descriptor, bytes(data).replace(b"\n", b"\r\n"))
        except BrokenPipeError:
            raise OSError(errno.EINVAL, "Invalid argument") from None
        return len(data)

    @around(os, "fsync")
    def _(original, file):
        if fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Windows syncs only what is open for writing")
        original(file)

    @around(os, "rename")
    def _(original, source, target, **options):
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "Windows renames onto no other file", target)
        original(source, target, **options)

    @around(os, "stat")
    def _(original, path, **options):
        if str(path).startswith("/proc/"):
            raise FileNotFoundError(errno.ENOENT, "Windows has no /proc", path)
        return original(path, **options)

    def with_crlf(original, file, mode="r", buffering=-1, *rest, **options):
        options |= dict(zip(("encoding", "errors", "newline"), rest, strict=False))
        if "b" not in mode:
            if options.get("encoding") in (None, "locale"):
                options["encoding"] = "cp1252"
            if "r" not in mode and options.get("newline") is None:
                options["newline"] = "\r\n"
        return original(file, mode, buffering, **options)

    around(builtins, "open")(with_crlf)
    around(io, "open")(with_crlf)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="cp1252", errors=stream.errors, newline="\r\n")


def follow_process_rules():
    multiprocessing.set_start_method("spawn")

    @around(multiprocessing, "get_context")
    def _(original, method=None):
        if method not in (None, "spawn"):
            raise ValueError(f"cannot find context for {method!r}")
        return original(method)

    @around(multiprocessing, "get_all_start_methods")
    def _(_):
        return ["spawn"]

    @around(select, "select")
    def _(original, *arguments):
        for watched in (one for group in arguments[:3] for one in group):
            require_socket(watched)
        return original(*arguments)

    @around(os, "kill")
    def _(original, process, _):
        original(process, 9)  # Any number ends it at once, 0 included.

    @around(subprocess.Popen, "__init__")
    def _(original, *arguments, **options):
        if options.get("preexec_fn") or options.get("pass_fds"):
            raise ValueError("preexec_fn and pass_fds are not supported on Windows")
        original(*arguments, **options)


for module, names in ABSENT_NAMES.items():
    hide(module, names)
builtins.__import__, importlib.import_module = importing, importing_by_name
if RULES:
    follow_file_rules()
    follow_process_rules()
