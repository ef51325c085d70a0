"""A server that upgrades in place on SIGUSR2. Usage: upgrader.py FOLDER MEANS

`fork` hands over to a copy of itself, `spawn` to a copy that executes the program anew, and `exec`
executes it in the same process. With `linger`, the old process stays until it is told to go.
"""

import os
import signal
import socket
import sys

folder, means = sys.argv[1:3]


def announce():
    with open(f"{folder}/pid.new", "w") as file:
        file.write(str(os.getpid()))
    os.rename(f"{folder}/pid.new", f"{folder}/pid")
    if "NOTIFY_SOCKET" in os.environ:
        message = f"MAINPID={os.getpid()}\nREADY=1".encode()
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(message, os.environ["NOTIFY_SOCKET"])
    if len(sys.argv) > 3:
        os.kill(int(sys.argv.pop()), signal.SIGUSR1)


signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1, signal.SIGUSR2])
listener = None if "deaf" in means else socket.create_server(("127.0.0.1", 0))
announce()
while os.path.exists(folder):
    if not signal.sigtimedwait([signal.SIGUSR2], 0.2):
        continue
    old = str(os.getpid())
    if means == "exec":
        os.execv(sys.executable, [sys.executable, *sys.argv])
    if os.fork():
        signal.sigwait([signal.SIGUSR1])
        if "linger" in means:
            signal.sigtimedwait([signal.SIGUSR2], 60)
        break
    sys.argv.append(old)
    if "spawn" in means:
        os.execv(sys.executable, [sys.executable, *sys.argv])
    announce()
