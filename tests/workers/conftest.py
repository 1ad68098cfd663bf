import pytest

from tests.processes import Deployment, Postgres, Redis, configured
from tests.workers.jobs import NEVER


@pytest.fixture(scope="module")
def servers():
    """A Postgres and a Redis that these tests may crash. They run wherever the other Postgres tests do."""
    configured("CURVESTRESS_TEST_DATABASE_URL")
    with Postgres() as postgres, Redis() as redis:
        yield postgres, redis


@pytest.fixture
def deployed(servers, tmp_path):
    urls = {"database_url": servers[0].url, "redis_url": servers[1].url}
    with Deployment(tmp_path, **urls, lease_seconds=4, split_seconds=NEVER) as deployment:
        deployment.command("migrate")
        yield deployment
