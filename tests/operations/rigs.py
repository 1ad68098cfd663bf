"""What stands around a deployment: a pooler, a proxy, a server that freezes and a disk that fills. All are our own."""

import http.client
import os
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil

from tests.processes import Postgres, free_port, unavailable, until


class FreezablePostgres(Postgres):
    @contextmanager
    def frozen(self):
        """Its ports stay open, and the kernel goes on accepting connections."""
        leader = psutil.Process(int(Path(self._folder, "data", "postmaster.pid").read_text().split()[0]))
        leader.suspend()
        processes = leader.children()
        try:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            yield
        finally:
            for process in (*processes, leader):
                with suppress(psutil.NoSuchProcess):
                    process.resume()


@contextmanager
def pgbouncer(postgres):
    """The URL of a pooler in transaction mode. It has one session, which it resets after every transaction."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin") or unavailable("pgbouncer is missing")
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        Path(folder, "pgbouncer.ini").write_text(
            f"[databases]\npostgres = host=127.0.0.1 port={postgres.port} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\ndefault_pool_size = 1\nserver_reset_query_always = 1\n"
        )
        user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        process = subprocess.Popen([program, "-q", "pgbouncer.ini"], cwd=folder, user=user)

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            until(listens, what="PgBouncer to start")
            yield f"postgresql://postgres@127.0.0.1:{port}/postgres"
        finally:
            process.kill()
            process.wait()


@contextmanager
def stripping_proxy(port, prefix, **added_headers):
    """The origin of a proxy that serves a loopback port under a prefix, and nothing outside it."""

    class Forward(BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith(prefix + "/"):
                self.send_error(404)
                return
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            upstream = http.client.HTTPConnection("127.0.0.1", port)
            upstream.request(self.command, self.path.removeprefix(prefix), body, dict(self.headers) | added_headers)
            answer = upstream.getresponse()
            self.send_response_only(answer.status)
            for name, value in answer.getheaders():
                if name.lower() != "transfer-encoding":
                    self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.read())
            upstream.close()

        do_GET = do_POST = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Forward) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def small_disk(folder, mebibytes):
    """A filesystem of this size, in memory."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={mebibytes}m", "curvestress-test", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        unavailable("this user cannot mount a tmpfs")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk, leaving=0):
    """Take all but `leaving` bytes of a small disk."""
    assert os.path.ismount(disk)
    with open(disk / "filler", "ab", buffering=0) as filler:
        filler.write(bytes(max(shutil.disk_usage(disk).free - leaving, 0)))
