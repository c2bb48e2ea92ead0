"""Compiles the extension module: with the machine's GCC or Clang, or else with zig from PyPI."""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

# A top-level module, so that a checkout's package folder cannot hide it.
MODULE = "_astra_volproj_cpu"
ZIG = "ziglang>=0.17.1,<0.18"

_SOURCES = Path(__file__).resolve().parents[2] / "kernels" / "cpu"
_COMMON = ["-std=gnu++17", "-O3", "-DNDEBUG", "-fPIC", "-fvisibility=hidden", "-ffunction-sections"]
_MATH = ["-fno-math-errno", "-fno-trapping-math"]
# The kernels are vectorised by hand.
_KERNELS = [*_MATH, "-fno-tree-vectorize", "-Wno-psabi"]
_PROGRAM = "#include <thread>\nint main() { std::thread([] {}).join(); }\n"


@dataclass(frozen=True)
class Target:
    """The Python that the module is for."""

    system: str  # as sys.platform
    machine: str  # "x86_64", "aarch64", or another that gets the portable kernels alone
    headers: tuple[Path, ...]
    library: Path | None = None  # that a module must link to, on Windows

    @classmethod
    def here(cls) -> "Target":
        # Python's own kind, which need not be the processor's.
        name = sysconfig.get_platform().rpartition("-")[2]
        name = platform.machine() if sys.platform == "darwin" else name
        machine = {"amd64": "x86_64", "arm64": "aarch64", "win32": "x86"}.get(name, name)
        headers = tuple(Path(sysconfig.get_path(key)) for key in ("include", "platinclude"))
        if not (headers[0] / "Python.h").is_file():
            raise RuntimeError(
                f"Python's headers are not in {headers[0]}: install the system's python3-dev or "
                "python3-devel, or use a Python from python.org, conda or uv"
            )
        library = Path(sys.base_prefix, "libs", "python{}{}.lib".format(*sys.version_info))
        return cls(sys.platform, machine, headers, library if sys.platform == "win32" else None)


def system_compiler() -> list[str] | None:
    """CXX or a usual one, if it can compile the kernels and link a program."""
    # MSVC has no vector extensions, and MinGW's GCC does not align the stack for AVX.
    if sys.platform == "win32" or os.environ.get("CXX") == "zig":
        return None
    given = shlex.split(os.environ.get("CXX", ""))
    return next(filter(_suits, [given] if given else [["c++"], ["g++"], ["clang++"]]), None)


def zig_compiler(target: Target) -> list[str]:
    """With a named target it needs none of the system's libraries, and assumes no processor."""
    system = {"win32": "windows-gnu", "darwin": "macos.11.0"}.get(target.system)
    # The oldest C library that ASTRA's wheels run on.
    system = system or ("linux-gnu.2.28" if platform.libc_ver()[0] == "glibc" else "linux-musl")
    return [sys.executable, "-m", "ziglang", "c++", "-target", f"{target.machine}-{system}"]


def build(compiler: list[str], target: Target, output: Path) -> None:
    import nanobind

    bindings = Path(nanobind.source_dir())
    headers = [*target.headers, nanobind.include_dir(), bindings.parent / "ext/robin_map/include"]
    glue = [
        *(f"-I{folder}" for folder in headers),
        "-fno-strict-aliasing",
        "-DNB_COMPACT_ASSERTIONS",
    ]
    # Debian's pyconfig.h only points to the real one.
    glue += {"linux": ["-idirafter", "/usr/include"], "win32": ["-DMS_WIN64"]}.get(
        target.system, []
    )
    has_avx2 = target.machine == "x86_64"
    # Every 64-bit ARM processor has NEON and fused multiply-adds.
    fusing = "-ffp-contract=" + ("fast" if target.machine == "aarch64" else "off")
    # The linker keeps the first copy of what several have, so the one for AVX2 comes last.
    units = {
        "module": ["module.cpp", *glue, *["-DAVP_WITH_AVX2"] * has_avx2],
        "arithmetic": ["arithmetic.cpp", *glue, *_MATH, "-ffp-contract=off"],
        "resampling": ["resampling.cpp", *glue, *_MATH],
        "bindings": [bindings / "nb_combined.cpp", *glue],
        "portable": _kernels("portable", fusing),
        **({"avx2": _kernels("avx2", "-mavx2", "-mfma", "-ffp-contract=fast")} if has_avx2 else {}),
    }
    with tempfile.TemporaryDirectory() as scratch:
        # Zig would leave its cache in the user's home.
        environment = {"ZIG_GLOBAL_CACHE_DIR": scratch, "ZIG_LOCAL_CACHE_DIR": scratch} | os.environ

        def compiled(name: str) -> Path:
            file = Path(scratch, f"{name}.o")
            flags = [*_COMMON, *_flags_in("CXXFLAGS"), *units[name]]
            _run([*compiler, *flags, "-c", "-o", file], environment)
            return file

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compiled, units))
        flags = [*_link_flags(target), *_flags_in("LDFLAGS")]
        _run([*compiler, "-shared", "-O3", *objects, *flags, "-o", output.absolute()], environment)


def _kernels(name: str, *flags: str) -> list[object]:
    return ["kernels.cpp", f"-DAVP_TARGET={name}", *_KERNELS, *flags]


def _link_flags(target: Target) -> list[object]:
    if target.system == "darwin":
        return ["-undefined", "dynamic_lookup", "-Wl,-dead_strip"]
    return ["-s", "-Wl,--gc-sections", target.library or "-pthread"]


def _flags_in(variable: str) -> list[str]:
    return shlex.split(os.environ.get(variable, ""))


def _suits(compiler: list[str]) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        (program := Path(scratch, "program.cpp")).write_text(_PROGRAM)
        try:
            _run([*compiler, "-pthread", program, "-o", Path(scratch, "program")])
            _run([*compiler, *_COMMON, *_kernels("portable", "-fsyntax-only")])
        except (OSError, RuntimeError):
            return False
    return True


def _run(command: list[object], environment: dict[str, str] | None = None) -> None:
    words = list(map(str, command))
    # In the sources' folder, so that a compiler cache knows them again in another copy.
    done = subprocess.run(
        words, cwd=_SOURCES, env=environment, capture_output=True, errors="replace"
    )
    if done.returncode:
        raise RuntimeError(f"{shlex.join(words)} failed:\n{done.stdout}{done.stderr}")
