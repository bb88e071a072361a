import pytest

torch = pytest.importorskip("torch")

from sparse_pose_ros.training.recipes.bilinear import Bilinear  # noqa: E402


def test_it_gives_what_the_function_gives_for_each_pair_of_rows():
    torch.manual_seed(0)
    a, b = torch.randn(4, 5, 6), torch.randn(4, 5, 9)
    product = Bilinear(lambda a, b: a.view(2, 3) @ b.view(3, 3).T, 6, 9)
    torch.testing.assert_close(product(a, b), (a.view(4, 5, 2, 3) @ b.view(4, 5, 3, 3).mT).flatten(2))
