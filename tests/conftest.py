import os
import shutil

import pytest

from tests.stack import Service, bare_store


def program_or_skip(name):
    """The path of a program that CI installs, but that a developer may not have."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("BIGJUMP_TEST_EVERYTHING") else pytest.skip)(f"{name} is not installed")
    return path


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a module's tests in one process when they share a running service."""
    for item in items:
        if {"service", "keyed_service", "store_url"} & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(item.module.__name__))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def client(service):
    return service.client


@pytest.fixture(scope="module")
def keyed_service(tmp_path_factory):
    settings = {"api_keys": "first-secret, second-secret", "max_unfinished_jobs": 2, "max_cpu_seconds": 700}
    with Service(tmp_path_factory.mktemp("keyed"), workers=1, **settings) as running:
        yield running


@pytest.fixture(scope="module")
def store_url(tmp_path_factory):
    with bare_store(tmp_path_factory.mktemp("store")) as url:
        yield url
