"""The processes that train together under torchrun, or this one alone; and the device that each uses."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import distributed


@dataclass(frozen=True)
class Workers:
    """Each draws batches of its own. The first also validates, keeps the checkpoint and writes the model."""

    device: torch.device = torch.device("cpu")  # noqa: RUF009
    rank: int = 0
    count: int = 1

    @property
    def leads(self) -> bool:
        """Whether this is the first."""
        return self.rank == 0

    @property
    def has_bfloat16(self) -> bool:
        """Whether the device computes in it faster than in float32."""
        if self.device.type == "cuda":
            return torch.cuda.is_bf16_supported(including_emulation=False)
        return getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()

    def average_gradients(self, network: torch.nn.Module) -> None:
        """Give every worker the mean of all their gradients."""
        if self.count > 1:
            gradients = [weight.grad for weight in network.parameters() if weight.grad is not None]
            flat = torch.cat([gradient.flatten() for gradient in gradients]) / self.count
            distributed.all_reduce(flat)
            for gradient, mean in zip(gradients, flat.split([g.numel() for g in gradients]), strict=True):
                gradient.copy_(mean.view_as(gradient))

    def share(self, data: bytes) -> bytes:
        """The first worker's data, whatever the others pass."""
        if self.count == 1:
            return data
        size = torch.tensor(len(data), device=self.device)
        distributed.broadcast(size, 0)
        buffer = bytearray(data if self.leads else int(size))
        tensor = torch.frombuffer(buffer, dtype=torch.uint8).to(self.device)
        distributed.broadcast(tensor, 0)
        distributed.barrier()  # A worker that exits while the backend's thread still holds the tensor is aborted.
        return tensor.cpu().numpy().tobytes()


@contextmanager
def join_workers() -> Iterator[Workers]:
    """Join the group that torchrun describes in the environment, if any. CUDA is used where there is one."""
    device = torch.device("cpu")
    if torch.cuda.is_available():
        device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))
        torch.cuda.set_device(device)
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield Workers(device)
        return
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield Workers(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
