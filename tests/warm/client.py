"""Stand in for Python: `client.py SOCKET ARGUMENTS` has `server.py` run the arguments.

It passes on its streams, folder and environment, and ends as the run did. If the server declines,
it becomes a real Python. It imports little, since it starts some hundreds of times.
"""

import marshal
import os
import signal
import socket
import sys

address, *arguments = sys.argv[1:]
signal.signal(signal.SIGINT, signal.SIG_DFL)
with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as replies:
    connection.connect(address)
    socket.send_fds(connection, [b"."], [0, 1, 2])
    connection.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))
    status = marshal.load(replies)
if status is None:
    os.execv(sys.executable, [sys.executable, *arguments])
if status < 0:
    os.kill(os.getpid(), -status)
sys.exit(status)
