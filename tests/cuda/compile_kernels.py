"""Write the kernels' PTX for one precision and some architectures: compile_kernels.py FOLDER float32 80 90"""

import sys
from pathlib import Path
from types import SimpleNamespace

from numba import cuda, types

from hydroprob.hbv import cuda_kernels

folder, precision, *architectures = sys.argv[1:]
real = getattr(types, precision)
two, three = real[:, ::1], real[:, :, ::1]
inputs, results = (three, types.int64[::1], two, two, two, three), (two, two, three)
signatures = {
    "forward": (*inputs, *results, types.int64, types.boolean),
    "backward": (*inputs, *results, three, two, two, two, three, three, types.int64, types.boolean, types.boolean),
}
# Device functions ask the device what it is, and there is none.
cuda.dispatcher.get_current_device = lambda: SimpleNamespace(compute_capability=(8, 0))
for name, signature in signatures.items():
    for architecture in architectures:
        ptx, _ = cuda.compile_ptx(getattr(cuda_kernels, name).py_func, signature, cc=divmod(int(architecture), 10))
        Path(folder, f"{name}_{architecture}.ptx").write_text(ptx)
