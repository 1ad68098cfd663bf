import pytest


@pytest.fixture(scope="session")
def treasuries(api):
    return api.upload_real("raw/us_treasury_par_1990-2021.csv", curve="UST", quote="par")["id"]
