"""The service, its workers, Postgres and Redis as real processes, each on a spare loopback port."""

import glob
import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import psycopg
import pytest
from sqlalchemy import make_url

ROOT = Path(__file__).parents[1]
START_SECONDS = 300


def unavailable(reason):
    """Skip, except in CI, where everything must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def configured(name):
    return os.environ.get(name) or unavailable(f"{name} is not set")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=60, what="the condition", every=0.05):
    """The first true value of `condition`. A connection that fails counts as not yet."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if value := condition():
                return value
        time.sleep(every)
    raise AssertionError(f"waited {seconds} s for {what}")


@contextmanager
def scratch_database():
    """The URL of a new database on the configured Postgres server, dropped afterwards."""
    server, name = configured("CURVESTRESS_TEST_DATABASE_URL"), f"curvestress_test_{secrets.token_hex(4)}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(server).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


class Process:
    """One of our commands, in a process group of its own, with its log in a file."""

    def __init__(self, arguments, env, log):
        self.log = log
        with log.open("wb") as sink:
            command = [sys.executable, "-m", "curvestress", *arguments]
            self.popen = subprocess.Popen(
                command, env=env, cwd=ROOT, stdin=subprocess.DEVNULL, stderr=sink, start_new_session=True
            )

    def entries(self):
        return [json.loads(line) for line in self.log.read_text().split("\n")[:-1]]

    def last(self):
        """Its last whole entry."""
        with self.log.open("rb") as lines:
            lines.seek(max(self.log.stat().st_size - 2**14, 0))
            return json.loads(lines.read().split(b"\n")[-2])

    def logged(self, text):
        return [entry for entry in self.entries() if text in entry["message"]]

    def children(self):
        return psutil.Process(self.popen.pid).children()

    def signal_group(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self.popen.pid, number)

    def kill(self):
        """It alone: its children must cope."""
        self.popen.kill()
        self.popen.wait()

    def close(self):
        self.signal_group(signal.SIGKILL)
        self.popen.wait()


class Deployment(ExitStack):
    """Processes that share settings and are all ended on exit. With no URLs in the settings, it is embedded."""

    def __init__(self, home, **settings):
        super().__init__()
        self.home, self.port = Path(home), free_port()
        self.settings = {"home": home, **settings}
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = self.enter_context(httpx.Client(base_url=self.url, timeout=120, trust_env=False))

    def _env(self, settings):
        clean = {name: value for name, value in os.environ.items() if not name.startswith("CURVESTRESS_")}
        return clean | {f"CURVESTRESS_{name.upper()}": str(value) for name, value in (self.settings | settings).items()}

    def command(self, *arguments, check=True):
        command = [sys.executable, "-m", "curvestress", *arguments]
        done = subprocess.run(
            command, env=self._env({}), cwd=ROOT, capture_output=True, text=True, timeout=START_SECONDS
        )
        assert not (check and done.returncode), done.stderr
        return done

    def start(self, *arguments, **settings):
        process = Process(arguments, self._env(settings), self.home / f"{arguments[0]}-{secrets.token_hex(4)}.log")
        self.callback(process.close)
        return process

    def serve(self, *arguments, ready=False, **settings):
        """Start the API and wait until it answers; if `ready`, until it has a worker too."""
        process = self.start("serve", "--port", str(self.port), *arguments, **settings)

        def answers():
            assert process.popen.poll() is None, process.log.read_text()
            return self.client.get("/readyz" if ready else "/healthz").is_success

        until(answers, START_SECONDS, "the service to start")
        return process

    def workers(self, count=1, **settings):
        started = [self.start("worker", **settings) for _ in range(count)]
        until(lambda: all(one.logged("worker ready") for one in started), START_SECONDS, "the workers to start")
        return started

    def post(self, path, **arguments):
        response = self.client.post(path, **arguments)
        assert response.is_success, response.text
        return response.json()

    def job(self, id):
        return self.client.get(f"/v1/jobs/{id}").json()

    def ended(self, job, seconds=60):
        """A job's envelope, once it has ended."""
        until(lambda: self.job(job["id"]).get("finished_at"), seconds, f"job {job['id']} to end")
        return self.client.get(job["location"]).json()


class Redis:
    """A server of our own, to stop and empty at will."""

    def __init__(self):
        self._program = shutil.which("redis-server") or unavailable("redis-server is not on PATH")
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def start(self):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", "", "--dir", tempfile.gettempdir()]
        self._popen = subprocess.Popen(
            [self._program, *options, "--dbfilename", f"none-{self.port}"], stdout=subprocess.DEVNULL
        )

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        until(listens, what="Redis to start")

    @contextmanager
    def frozen(self):
        """It takes connections, and answers nothing."""
        self._popen.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._popen.send_signal(signal.SIGCONT)

    def stop(self):
        """It saves nothing, so it starts again empty."""
        self._popen.kill()
        self._popen.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Postgres:
    """A cluster of our own, to crash and restart at will."""

    def __init__(self):
        found = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
        self._programs = Path(found or unavailable("Postgres's initdb is not on PATH")).resolve().parent
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        self.port = free_port()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"

    def _run(self, program, *arguments, check=True):
        command = [self._programs / program, "-D", f"{self._folder}/data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, stdout=subprocess.DEVNULL, check=check)

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k {self._folder} -c fsync=off"
        self._run("pg_ctl", "-w", "-o", options, "-l", f"{self._folder}/log", "start")

    def process(self):
        return psutil.Process(int(Path(self._folder, "data", "postmaster.pid").read_text().split()[0]))

    def stop(self, check=True):
        """As in a crash: it recovers from its log at the next start."""
        self._run("pg_ctl", "-w", "-m", "immediate", "stop", check=check)

    def __enter__(self):
        self._folder = tempfile.mkdtemp()
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(check=False)
        shutil.rmtree(self._folder)
