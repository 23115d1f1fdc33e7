from tests.deployment.conftest import plain_environment, small_catalog  # noqa: F401
