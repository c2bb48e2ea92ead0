"""The part of CuPy that the product uses, with CuPy's refusals: no implicit transfers, no mixing of
devices, arguments packed by their own types, and memory that runs out."""

import collections
import ctypes
import struct
import threading
import types
import weakref

import numpy as np

from astra_volproj._backends.cuda.source import kernel_source

from .compiler import Entry

state = types.SimpleNamespace()
_local = threading.local()


def reset(devices, memory):
    state.devices, state.memory = devices, memory
    state.used, state.peak, state.counts = (collections.Counter() for _ in range(3))
    state.launches = []  # (kernel, device, stream)


class OutOfMemoryError(MemoryError):
    pass


class Device:
    def __init__(self, index=None):
        self.id = getattr(_local, "device", 0) if index is None else index

    def __enter__(self):
        assert self.id < state.devices
        _local.__dict__.setdefault("devices", []).append(Device().id)
        _local.device = self.id

    def __exit__(self, *_):
        _local.device = _local.devices.pop()


class Stream:
    def __init__(self, ptr=0):
        self.ptr = ptr

    @classmethod
    def from_external(cls, stream):
        return cls(stream.__cuda_stream__()[1])

    def __enter__(self):
        self._outer, _local.stream = cuda.get_current_stream(), self

    def __exit__(self, *_):
        _local.stream = self._outer

    def synchronize(self):
        state.counts["synchronize"] += 1


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):  # noqa: N801
    def __init__(self, values, device=None, pointer=None, strides=None):
        if pointer is not None:  # CuPy's own signature: a shape and a dtype come first
            values, device = np.ndarray(values, device, pointer, 0, strides), None
        self._values, self.device = np.asarray(values), Device(device)
        if self._values.flags.owndata:
            used, index, size = state.used, self.device.id, self._values.nbytes
            if used[index] + size > state.memory:
                raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
            used[index] += size
            state.peak[index] = max(state.peak[index], used[index])
            weakref.finalize(self._values, used.subtract, {index: size})

    @property
    def data(self):
        return types.SimpleNamespace(ptr=self._values.ctypes.data)

    def __getattr__(self, name):
        if name in ("shape", "dtype", "size", "ndim", "itemsize", "nbytes", "strides", "flags"):
            return getattr(self._values, name)
        if name in ("astype", "reshape", "transpose", "copy", "fill", "min", "max", "sum", "any"):
            return lambda *args, **kwargs: _on_device(getattr(np.ndarray, name))(
                self, *args, **kwargs
            )
        raise AttributeError(name)

    def __array_ufunc__(self, function, method, *args, **kwargs):
        return _on_device(getattr(function, method))(*args, **kwargs)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getitem__(self, index):
        return ndarray(self._values[index], self.device.id)

    def __setitem__(self, index, value):
        _unwrap(self)[index] = _unwrap(value)

    def __float__(self):
        return float(self._values)

    def __int__(self):
        return int(self._values)

    def __bool__(self):
        return bool(self._values)

    def __dlpack_device__(self):
        return 2, self.device.id

    def __dlpack__(self, stream):
        return self

    def get(self):
        state.counts["download"] += 1
        return self._values.copy()


def _unwrap(value):
    if isinstance(value, tuple):
        return tuple(map(_unwrap, value))
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, ndarray):
        assert value.device.id == Device().id, "the array is not on the current device"
        return value._values
    return value


def _on_device(function):
    def wrapped(*args, **kwargs):
        result = function(*_unwrap(args), **{key: _unwrap(value) for key, value in kwargs.items()})
        out = kwargs.get("out")
        for given in (*args, *(out if isinstance(out, tuple) else [out])):
            if isinstance(given, ndarray) and result is given._values:
                return given
        return None if result is None else ndarray(result)

    return wrapped


for _name in "zeros full where clip multiply maximum any isfinite ascontiguousarray".split():  # noqa: SIM905
    globals()[_name] = _on_device(getattr(np, _name))


def empty(shape, dtype):
    return ndarray(np.full(shape, np.nan, dtype))


def asarray(values, dtype=None, order="K"):
    if isinstance(values, ndarray):
        if values.device.id == Device().id:
            return _on_device(np.asarray)(values, dtype, order)
        values = values._values
    state.counts["upload"] += 1
    return ndarray(np.array(values, dtype, order=order))


def from_dlpack(foreign):
    return foreign.__dlpack__(stream=cuda.get_current_stream().ptr)


def may_share_memory(a, b):
    return np.may_share_memory(a._values, b._values)


def get_default_memory_pool():
    return types.SimpleNamespace(free_bytes=lambda: 0, get_limit=lambda: 0)


class RawModule:
    def __init__(self, *, code, options, name_expressions):
        assert isinstance(options, tuple)
        self._code, self._options, self._names = code, options, name_expressions

    def get_function(self, name):
        assert name in self._names
        entry = Entry(self._code, self._options, name, alone=self._code != kernel_source())

        def kernel(grid, block, args):
            (blocks,), (threads,) = grid, block
            assert 1 <= blocks < 2**31
            assert 1 <= threads <= 1024
            state.launches.append((name, Device().id, cuda.get_current_stream().ptr))
            entry(
                blocks, threads, [_pack(*pair) for pair in zip(args, entry.parameters, strict=True)]
            )

        return kernel


def _pack(value, parameter):
    """The bytes that CuPy would pass. CuPy does not check them against the parameter; this does."""
    if isinstance(value, ndarray):
        fits = parameter == f"*{value.dtype.str[1:]}" or (
            parameter.startswith("*V")
            and value.dtype == np.uint8
            and value.size % int(parameter[2:]) == 0
        )
        packed = struct.pack("P", _unwrap(value).ctypes.data)
    else:
        value = np.asarray(value)  # Python's int and float become 64 bits wide
        fits, packed = value.size == 1 and parameter == value.dtype.str[1:], value.tobytes()
    if not fits:
        raise TypeError(f"a kernel parameter of type {parameter} got {value.dtype}")
    return packed


cuda = types.SimpleNamespace(
    Device=Device,
    Stream=Stream,
    UnownedMemory=lambda ptr, size, owner: (ctypes.c_char * size).from_address(ptr),
    MemoryPointer=lambda memory, offset: memory,
    get_current_stream=lambda: getattr(_local, "stream", None) or Stream(),
    runtime=types.SimpleNamespace(
        deviceSynchronize=Stream().synchronize,
        getDeviceCount=lambda: state.devices,
        getDeviceProperties=lambda index: {
            "name": b"host harness",
            "major": 0,
            "minor": 0,
            "totalGlobalMem": state.memory,
        },
        memGetInfo=lambda: (state.memory - state.used[Device().id], state.memory),
    ),
)
__version__ = "stand-in"
