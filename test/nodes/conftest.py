import pytest


@pytest.fixture
def graph():
    """A DDS domain of this test's own, with a node to listen and call from."""
    from support.ros import Graph

    with Graph() as graph:
        yield graph
