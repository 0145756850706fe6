import os
import sysconfig
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

# One wheel serves Python 3.11 and later. Free-threaded builds have no stable ABI.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")


def extension(name: str, *c_sources: str) -> Extension:
    return Extension(
        name,
        [name.replace(".", "/") + ".pyx", *c_sources],
        include_dirs=["pdisc/_simd"],
        depends=sorted(glob("pdisc/_simd/*")),
        libraries=["m"],
        # Without contraction a cell rounds alike in every loop and on every instruction set.
        extra_compile_args=["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"],
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
        py_limited_api=STABLE_ABI,
    )


setup(
    ext_modules=cythonize(
        [
            extension("pdisc._kernels", *sorted(glob("pdisc/_simd/*.c"))),
            extension("pdisc._liouville.newton_loops"),
            extension("pdisc._evolution.loop.stepper"),
            extension("pdisc._evolution.fourier.loop"),
        ],
        build_dir="build/cython",
    ),
    options={
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": "cp311"} if STABLE_ABI else {},
    },
)
