"""Runs a command or a script in a fork of a server that has already imported phasegad.

A new process spends a second or two on imports, which is longer than most examples take. A fork
still has its own folder, environment, output and exit status, and leaves nothing to the next one.
"""

import atexit
import functools
import gc
import importlib
import json
import os
import pkgutil
import runpy
import signal
import subprocess
import sys
import tempfile


def run_in_fork(*command, cwd):
    """Run "phasegad" or a Python script, with arguments. `stdout` has the errors too."""
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as output:
        request = [list(map(str, command)), str(cwd), dict(os.environ), output.name]
        print(json.dumps(request), file=_server().stdin, flush=True)
        status = int(_server().stdout.readline())
        return subprocess.CompletedProcess(command, status, output.read())


@functools.cache
def _server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    server = subprocess.Popen([sys.executable, "-P", __file__], **pipes)
    atexit.register(server.communicate)  # it ends when its input does
    return server


def _serve():
    import phasegad

    own = [each.name for each in pkgutil.walk_packages(phasegad.__path__, "phasegad.")]
    for name in (*own, "h5py", "loky", "scipy.linalg", "scipy.sparse.linalg"):
        if name != "phasegad.__main__":
            importlib.import_module(name)
    gc.freeze()  # or each fork would copy all these objects when it collects garbage
    for line in sys.stdin:
        if not (child := os.fork()):
            return _run(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


def _run(command, cwd, environment, output):
    signal.alarm(300)  # ends a run that hangs
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(output, os.O_WRONLY), 1)
    os.dup2(1, 2)
    sys.argv = command
    if command[0] == "phasegad":
        runpy.run_module("phasegad", run_name="__main__")
    else:
        sys.path.insert(0, os.path.dirname(os.path.abspath(command[0])))
        runpy.run_path(command[0], run_name="__main__")


if __name__ == "__main__":
    _serve()
