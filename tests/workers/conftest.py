import pytest

from app.settings import Settings
from app.store import schema
from app.store.database import Database
from tests.processes import Postgres, Redis, configured


@pytest.fixture(scope="module")
def servers():
    """A migrated Postgres and a Redis that these tests may crash. They run wherever the other Postgres tests do."""
    configured("CURVESTRESS_TEST_DATABASE_URL")
    with Postgres() as postgres, Redis() as redis:
        database = Database(Settings(database_url=postgres.url))
        schema.migrate(database)
        database.close()
        yield postgres, redis
