"""Runs a command in a network namespace that has only loopback.

Without namespaces it runs as it is, except in CI. The tests keep to loopback by themselves too.
"""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys

SET_FLAGS, UP = 0x8914, 0x1
UNSHARE = ["unshare", "--net", *["--map-root-user"] * bool(os.geteuid())]

command = sys.argv[1:]
if command[0] == "--inside":
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
    command = command[1:]
elif shutil.which("unshare") and subprocess.run([*UNSHARE, "true"], check=False).returncode == 0:
    command = [*UNSHARE, sys.executable, __file__, "--inside", *command]
elif os.environ.get("CI"):
    sys.exit("CI needs a network namespace, but unshare is missing or not allowed.")
os.execvp(command[0], command)
