"""A device named `pretend`, which computes on the CPU and refuses what CUDA refuses.

Importing this changes torch for the whole process. As a script, it runs one command for each line of its input, and
prints which of our packages computed on the device.
"""

import shlex
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import lightning
import torch
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("pretend")
torch.autograd.set_multithreading_enabled(False)

DEVICE, CPU = torch.device("pretend", 0), torch.device("cpu")
MAY_MIX = {"copy_", "_has_compatible_shallow_copy_type"}
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
PRODUCTS = {"mm", "bmm", "mv", "dot", "addmm", "addmv", "baddbmm"}
# Python needs these operations' results, or their sizes, so on a GPU the host waits for all the work before them.
WAITING = {
    "_local_scalar_dense", "is_nonzero", "equal", "allclose", "nonzero", "masked_select", "bincount", "_unique2",
    "unique_dim", "unique_consecutive", "_linalg_check_errors",
}  # fmt: skip
packages = set()
waits = []  # where in hydroprob each wait was


class RefusedError(Exception):
    """No RuntimeError, so that nothing on the way takes it for another fault."""


class DeviceTensor(torch.Tensor):
    """It claims to lie on the device, and keeps its values in the CPU tensor `held`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        tensor = cls._make_wrapper_subclass(cls, held.shape, dtype=held.dtype, device=DEVICE, **layout)
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        return compute(operator, args, kwargs or {})

    def numpy(self, *, force=False):
        if not force:
            raise RefusedError("a tensor on the device has no NumPy array")
        note_wait()
        return self.held.detach().numpy()

    def __array__(self, *_, **__):
        return self.numpy()

    def tolist(self):
        note_wait()
        return self.held.tolist()

    def __format__(self, form):
        return format(self.held.detach(), form)

    def __repr__(self):
        return f"DeviceTensor({self.held})"

    def __reduce_ex__(self, protocol):
        return self.held.detach().__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        twin = DeviceTensor(self.held.clone())
        is_parameter = isinstance(self, torch.nn.Parameter)
        return torch.nn.Parameter(twin, self.requires_grad) if is_parameter else twin


def mapped(change, value):
    if isinstance(value, list | tuple):
        return type(value)([mapped(change, each) for each in value])
    return change(value)


def check(name, args, on_device, on_host, writes):
    """CUDA takes from the host only indices and single numbers."""
    is_into_host = isinstance(args[0], torch.Tensor) and not isinstance(args[0], DeviceTensor)
    if name in INDEXING:
        values = args[2] if len(args) > 2 else None
        is_mixed = is_into_host or any(each is values and each.ndim for each in on_host)
    else:
        is_mixed = name not in MAY_MIX and (any(each.ndim for each in on_host) or (writes and is_into_host))
    if is_mixed:
        raise RefusedError(f"{name} has tensors on two devices")
    if name in PRODUCTS and not on_device[0].is_floating_point():
        raise RefusedError(f"{name} takes no whole numbers on CUDA")
    if name == "linalg_lstsq":
        raise RefusedError("least squares on CUDA need full rank")


def our_frame():
    frame = sys._getframe()
    while frame and not frame.f_globals.get("__name__", "").startswith("hydroprob."):
        frame = frame.f_back
    return frame


def note_package():
    if frame := our_frame():
        packages.add(frame.f_globals["__name__"].split(".")[1])


def note_wait():
    frame = our_frame()
    waits.append(f"{frame.f_globals['__name__']}:{frame.f_lineno}" if frame else "elsewhere")


def makes_host_wait(name, args, kwargs, on_device, on_host):
    """Copies count in both directions, as CUDA's from ordinary memory wait too."""
    if name in INDEXING:
        is_filled = len(args) > 2 and not args[2].ndim  # To fill in one number under a mask needs no count of it.
        has_mask = any(each is not None and each.dtype == torch.bool for each in args[1])
        return (has_mask and not is_filled) or any(each.ndim for each in on_host)
    if name == "_to_copy":
        return kwargs.get("device", args[0].device).type != args[0].device.type
    if name == "repeat_interleave":
        return kwargs.get("output_size") is None
    return name in WAITING or (name == "copy_" and bool(on_host) and bool(on_device))


def compute(operator, args, kwargs):
    on_device, on_host, generators = [], [], []

    def unwrapped(value):
        if isinstance(value, DeviceTensor):
            on_device.append(value)
            return value.held
        if isinstance(value, torch.Tensor | torch.Generator):
            (on_host if isinstance(value, torch.Tensor) else generators).append(value)
        return CPU if isinstance(value, torch.device) else value

    plain_args, plain_kwargs = mapped(unwrapped, args), {key: mapped(unwrapped, each) for key, each in kwargs.items()}
    target, name = kwargs.get("device"), operator.overloadpacket.__name__
    if not on_device and (target is None or target.type != DEVICE.type):
        return operator(*args, **kwargs)
    if generators:
        raise RefusedError(f"{name} draws on the device from the CPU's generator")
    if on_device:
        check(name, args, on_device, on_host, operator._schema.is_mutable)
    note_package()
    if makes_host_wait(name, args, kwargs, on_device, on_host):
        note_wait()
    result = operator(*plain_args, **plain_kwargs)
    if target == CPU:
        return result
    written = {}
    if operator._schema.is_mutable:
        written = {id(each.held): reshaped(each) for each in on_device} | {id(each): each for each in on_host}

    def wrapped(value):
        if id(value) in written:
            return written[id(value)]
        return DeviceTensor(value) if isinstance(value, torch.Tensor) else value

    return mapped(wrapped, result)


def reshaped(tensor):
    """After an operation in place, which may have changed the shape of what it holds."""
    held = tensor.held
    if (tensor.shape, tensor.stride()) != (held.shape, held.stride()):
        with torch._C._DisableTorchDispatch(), torch._C._IncludeDispatchKeyGuard(torch._C.DispatchKey.Meta):
            tensor.as_strided_(held.shape, held.stride(), held.storage_offset())
    return tensor


class Pretending(TorchDispatchMode):
    """It also sees the operations that make a tensor from nothing."""

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        return compute(operator, args, kwargs or {})


# `torch.tensor(..., device=)` passes by Python's dispatch, and so needs kernels.
def empty(size, dtype=None, **_):
    return DeviceTensor(torch.empty(size, dtype=dtype))


def empty_strided(size, stride, dtype=None, **_):
    return DeviceTensor(torch.empty_strided(size, stride, dtype=dtype))


def copy_from(source, target, non_blocking=False):
    note_wait()
    getattr(target, "held", target).copy_(getattr(source, "held", source))
    return target


kernels = torch.library.Library("aten", "IMPL")
for name, kernel in {"empty.memory_format": empty, "empty_strided": empty_strided, "_copy_from": copy_from}.items():
    kernels.impl(name, kernel, "PrivateUse1")


class Across(torch.autograd.Function):
    """To the CPU or back, without counting as a wait."""

    @staticmethod
    def forward(context, tensor):
        return tensor.held.clone() if isinstance(tensor, DeviceTensor) else DeviceTensor(tensor.clone())

    backward = forward


def lstm(inputs, state, weights, *options):
    """torch has no LSTM for a device like this, so the CPU's serves."""
    if len({each.device for each in (inputs, *state, *weights)}) > 1:
        raise RefusedError("lstm has tensors on two devices")
    if inputs.is_cpu:
        return torch.lstm(inputs, state, weights, *options)
    return mapped(Across.apply, torch.lstm(*mapped(Across.apply, (inputs, state, weights)), *options))


torch.nn.modules.rnn._VF = SimpleNamespace(lstm=lstm)


class PretendAccelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


class PretendTrainer(lightning.Trainer):
    def __init__(self, **options):
        if options["accelerator"] == DEVICE.type:
            options |= {"accelerator": PretendAccelerator(), "strategy": SingleDeviceStrategy(DEVICE)}
        super().__init__(**options)


def require_refusals():
    """A device that refused nothing would prove nothing."""
    there, here = torch.ones(2, device=DEVICE), torch.ones(2)
    for fault in (lambda: there + here, lambda: here[there.long()], there.numpy):
        try:
            fault()
        except RefusedError:
            continue
        sys.exit("the pretend device let a fault pass")
    for wait in (there.sum().item, there.cpu, lambda: there[there > 0], lambda: there.new_tensor([1]), there.tolist):
        waits.clear()
        wait()
        if not waits:
            sys.exit("the pretend device did not count a wait")


@contextmanager
def pretending():
    """Within the block, `device="pretend"` works, for Lightning too."""
    usual, lightning.Trainer = lightning.Trainer, PretendTrainer
    try:
        with Pretending():
            require_refusals()
            yield
    finally:
        lightning.Trainer = usual


if __name__ == "__main__":
    from hydroprob import cli

    with pretending():
        for command, *keys in map(shlex.split, sys.stdin):
            packages.clear()
            cli.run([command, *keys, "device=pretend"])
            print(f"{command} on the device:", *sorted(packages), flush=True)
