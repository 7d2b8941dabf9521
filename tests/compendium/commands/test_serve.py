import socket
import struct
import threading
from http.client import HTTPConnection

import pytest

from mtq import Error
from mtq.compendium._commands.serve import server


@pytest.fixture
def served(tmp_path):
    book = tmp_path / "book"
    (book / "folder").mkdir(parents=True)
    (book / "index.html").write_text("front")
    (book / "large").write_bytes(bytes(50_000_000))
    (tmp_path / "private").write_text("private")
    (book / "link").symlink_to(tmp_path / "private")
    with server(book, 0) as serving:
        serving.daemon_threads = False  # so that closing it waits for each request
        threading.Thread(target=serving.serve_forever, args=[0.01], daemon=True).start()
        yield serving
        serving.shutdown()


@pytest.mark.parametrize(("path", "status"), [("/", 200), ("/link", 404), ("/folder/", 404)])
def test_only_the_files_of_the_book_are_served(served, path, status):
    connection = HTTPConnection(*served.server_address)
    connection.request("GET", path)
    assert connection.getresponse().status == status


def test_an_aborted_download_is_quiet(served, capsys):
    with socket.create_connection(served.server_address) as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        client.sendall(b"GET /large HTTP/1.0\r\n\r\n")
        assert client.recv(12) == b"HTTP/1.0 200"
    served.shutdown()
    served.server_close()
    assert capsys.readouterr().err == ""


def test_a_busy_port_is_an_error(served, tmp_path):
    with pytest.raises(Error, match="another --port"):
        server(tmp_path / "book", served.server_port)
