# ruff: noqa: E402
import pytest

torch = pytest.importorskip("torch")

from sparse_pose_ros.training.loop import Float32Muon


@pytest.mark.parametrize("shape", [(12, 30), (30, 12)])
def test_muon_in_float32_takes_pytorchs_steps_and_goes_on_from_its_state(shape):
    torch.manual_seed(0)
    start, gradients = torch.randn(shape), torch.randn(6, *shape)

    def moved_by(*kinds):
        weight, state = torch.nn.Parameter(start.clone()), None
        for kind, some in zip(kinds, gradients.chunk(2), strict=True):
            optimiser = kind([weight], 0.1, weight_decay=0.2, adjust_lr_fn="match_rms_adamw")
            if state:
                optimiser.load_state_dict(state)
            for gradient in some:
                weight.grad = gradient.clone()
                optimiser.step()
            state = optimiser.state_dict()
        return weight.detach() - start

    expected = moved_by(torch.optim.Muon, torch.optim.Muon)
    assert (moved_by(torch.optim.Muon, Float32Muon) - expected).norm() < 0.02 * expected.norm()
