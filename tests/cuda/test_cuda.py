"""What can be proved of the CUDA kernels without a device, and the tests that need one.

The simulator and the compiler exclude each other within a process, so each gets its own.
"""

import os
import re
import runpy
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import torch
from packaging.requirements import Requirement

from hydroprob.errors import InputWarning
from hydroprob.hbv import HBV, cpu, cuda

HERE, CPU = Path(__file__).parent, torch.device("cpu")
needs_extra = pytest.mark.skipif(find_spec("numba_cuda") is None, reason="the cuda extra is not installed")
needs_device = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")


def run(*command, **environment):
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout + done.stderr


@pytest.fixture(autouse=True)
def _unchecked():
    cuda.usable.cache_clear()
    yield
    cuda.usable.cache_clear()


@needs_extra
def test_in_the_simulator_flows_and_gradients_equal_the_plain_version():
    run(sys.executable, HERE / "against_plain.py", NUMBA_ENABLE_CUDASIM="1")


@needs_extra
@pytest.mark.parametrize(("precision", "architectures"), [("float32", ["80", "90"]), ("float64", ["80"])])
def test_the_kernels_assemble_without_spills_and_keep_their_precision(precision, architectures, tmp_path):
    run(sys.executable, HERE / "compile_kernels.py", tmp_path, precision, *architectures, NUMBA_ENABLE_CUDASIM="0")
    folders = find_spec("nvidia").submodule_search_locations
    ptxas = next(found for folder in folders for found in Path(folder).glob("*/bin/ptxas*"))
    for name in ("forward", "backward"):
        for architecture in architectures:
            ptx = tmp_path / f"{name}_{architecture}.ptx"
            assert f".target sm_{architecture}" in ptx.read_text()
            assert bool(re.search(r"\.f64\b", ptx.read_text())) == (precision == "float64")
            report = run(ptxas, "-v", f"-arch=sm_{architecture}", ptx, "-o", tmp_path / "kernel.cubin")
            assert set(re.findall(r"(\d+) bytes (?:spill|stack frame)", report)) == {"0"}


@pytest.mark.parametrize("extra", ["cuda", "cuda12"])
def test_the_extras_admit_no_numpy_that_numba_cuda_cannot_compile_with(extra):
    """The kernels are compiled above with what the extra `cuda` resolves to, as `test` includes that."""
    extras = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    (numpy,) = (each for each in map(Requirement, extras[extra]) if each.name == "numpy")
    assert "2.5.0" not in numpy.specifier
    assert np.__version__ in numpy.specifier or find_spec("numba_cuda") is None


def pretend(monkeypatch, forward=cpu.forward, backward=cpu.backward):
    """Put other kernels where the self-check looks for the CUDA ones."""
    monkeypatch.setattr(cuda, "find_spec", lambda name: object())
    monkeypatch.setattr(cuda, "forward", forward)
    monkeypatch.setattr(cuda, "backward", backward)


def test_the_self_check_passes_kernels_that_round_differently(monkeypatch):
    pretend(monkeypatch)
    assert cuda.usable(CPU)


@pytest.mark.parametrize("factor", [1.01, torch.nan])
@pytest.mark.parametrize(("name", "result"), [("forward", -4), ("forward", -2), ("backward", -4), ("backward", -5)])
def test_the_self_check_refuses_a_wrong_kernel_and_warns_once(name, result, factor, monkeypatch):
    def wrong(*tensors):
        getattr(cpu, name)(*tensors)
        tensors[result][4:] *= factor

    pretend(monkeypatch, **{name: wrong})
    with pytest.warns(InputWarning, match="differs from the plain version") as caught:
        assert [cuda.usable(CPU), cuda.usable(CPU)] == [False, False]
    assert len(caught) == 1


def test_a_failing_driver_gives_one_line(monkeypatch):
    def failing(*tensors):
        raise RuntimeError("driver\ntoo old")

    pretend(monkeypatch, failing)
    with pytest.warns(InputWarning, match="RuntimeError: driver too old"):
        assert not cuda.usable(CPU)


def test_without_the_extra_hbv_imports_warns_and_stays_on_the_cpu():
    script = """
import sys, types
sys.modules["numba_cuda"] = sys.modules["numba.cuda"] = None
import torch
from hydroprob.hbv import HBV, ops
on_a_gpu = types.SimpleNamespace(is_cuda=True, device=torch.device("cuda", 0), dtype=torch.float32, shape=(9, 3))
assert HBV()._kernel(on_a_gpu, 10_000) is ops.run_on_cpu
"""
    assert "the `cuda` extra is not installed" in run(sys.executable, "-c", script)


@pytest.mark.gpu
@needs_device
@needs_extra
def test_on_a_device_flows_and_gradients_equal_the_plain_version():
    device = torch.device("cuda", torch.cuda.current_device())
    assert cuda.usable(device, torch.float32)
    assert cuda.usable(device, torch.float64)
    runpy.run_path(HERE / "against_plain.py")["compare"](device)


@pytest.mark.gpu
@needs_device
@needs_extra
def test_on_a_device_the_kernel_follows_the_current_stream_and_never_waits_for_the_host():
    model = HBV().cuda()
    weather, parameters = 10 * torch.rand(500, 3).cuda(), model.from_unit(torch.rand(256, len(model.names)).cuda())
    expected, forcing = model(weather, parameters)[0], torch.zeros_like(weather)
    torch.cuda.synchronize()
    torch.cuda.set_sync_debug_mode("error")
    try:
        with torch.cuda.stream(torch.cuda.Stream()):
            torch.cuda._sleep(200_000_000)  # a kernel on another stream would now read zeros
            flow = model(forcing.copy_(weather), parameters.requires_grad_())[0]
            flow.sum().backward()
    finally:
        torch.cuda.set_sync_debug_mode("default")
    torch.cuda.synchronize()
    torch.testing.assert_close(flow, expected)
