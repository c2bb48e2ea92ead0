"""The functions of the CUDA runtime and driver that CuPy calls, under their C names.

Arguments are 64-bit unless they are annotated `c_int`; trailing ones that do not matter are left
out. A function returns its error code, or nothing for success.
"""

# ruff: noqa: N802, N815
from __future__ import annotations

import ctypes
import itertools
import struct
import traceback
from ctypes import c_int, c_uint64

from . import card
from .device import MOST_DEVICES, Device
from .launch import DeviceError, Launch

_INVALID_VALUE, _OUT_OF_MEMORY, _INVALID_DEVICE, _NOT_FOUND, _LAUNCH_FAILED = 1, 2, 101, 500, 719
_MAX_DYNAMIC_SHARED = 8  # of CUfunction_attribute


def _set_int(address: int, value: int) -> None:
    c_int.from_address(address).value = value


def _set_word(address: int, value: int) -> None:
    c_uint64.from_address(address).value = value


class EntryPoints:
    def __init__(self, device: Device, version: int) -> None:
        self._device, self._memory, self._version = device, device.memory, version
        self._handles = itertools.count(4096, 16)
        self._objects = {}  # modules and kernels by handle, each with its device
        self._error_name = ctypes.create_string_buffer(b"emulated device")
        self._error_text = ctypes.create_string_buffer(b"the call is not supported", 8192)

    def fail(self, error: BaseException, code: int = _LAUNCH_FAILED) -> int:
        """CuPy asks for the text of a driver error, and puts it into its exception."""
        if not isinstance(error, DeviceError | KeyboardInterrupt):
            traceback.print_exception(error)
        self._error_text.value = (str(error) or repr(error)).encode()[:8000]
        return code

    def _succeed(self):
        pass

    def _new_handle(self, result):
        _set_word(result, next(self._handles))

    def _register(self, result, value, device):
        handle = next(self._handles)
        self._objects[handle] = value, device
        _set_word(result, handle)

    # Devices

    def cudaGetDeviceCount(self, result):
        _set_int(result, MOST_DEVICES)

    def cudaGetDevice(self, result):
        _set_int(result, self._device.current)

    def cudaSetDevice(self, device: c_int):
        if not 0 <= device < MOST_DEVICES:
            return _INVALID_DEVICE
        self._device.current = device

    def cudaDriverGetVersion(self, result):
        _set_int(result, self._version)

    def cudaDeviceGetAttribute(self, result, attribute: c_int):
        _set_int(result, self._device.attributes.get(attribute, 0))

    def cudaGetDeviceProperties(self, result):
        fields = bytearray(b"Emulated RTX 4070".ljust(1008, b"\0"))
        sizes = self._device.capacities[0], card.SHARED_PER_BLOCK, card.REGISTERS_PER_SM, 32
        struct.pack_into("QQii8x7i", fields, 288, *sizes, *map(card.ATTRIBUTES.get, range(1, 8)))
        struct.pack_into("ii", fields, 360, *card.CAPABILITY)
        struct.pack_into("i", fields, 388, card.MULTIPROCESSORS)
        ctypes.memmove(result, bytes(fields), len(fields))

    def cudaDeviceCanAccessPeer(self, result):
        _set_int(result, 0)

    def cuCtxGetCurrent(self, result):
        _set_word(result, 1 + self._device.current)

    cudaRuntimeGetVersion = cudaDriverGetVersion
    cuCtxGetDevice = cudaGetDevice

    # Memory

    def _available(self):
        current = self._device.current
        return self._device.capacities[current] - self._memory.used(current)

    def cudaMalloc(self, result, size):
        if size > self._available():
            return _OUT_OF_MEMORY
        _set_word(result, self._memory.allocate(size, self._device.current))

    def cudaHostAlloc(self, result, size):
        _set_word(result, self._memory.allocate(size, None))

    def cudaFree(self, address):
        self._device.streams.finish_all()
        self._memory.free(address)

    def cudaMemGetInfo(self, free, total):
        _set_word(free, self._available())
        _set_word(total, self._device.capacities[self._device.current])

    def cudaPointerGetAttributes(self, result, address):
        buffer = self._memory.buffer_at(address)
        on_device = buffer is not None and buffer.device is not None
        fields = (2, buffer.device, address, 0) if on_device else (0, -2, 0, 0)
        ctypes.memmove(result, struct.pack("iiQQ", *fields), 24)

    def cudaMemcpyAsync(self, target, source, size, kind, stream):
        self._device.copy(target, source, size, stream)

    def cudaMemcpy(self, target, source, size):
        self._device.copy(target, source, size, 0)
        self._device.wait(0)

    def cudaMemcpyPeer(self, target, target_device, source, source_device, size):
        self._device.streams.finish_all()
        self.cudaMemcpy(target, source, size)

    def cudaMemsetAsync(self, target, byte: c_int, size, stream):
        self._device.fill(target, byte, size, stream)

    def cudaMemset(self, target, byte: c_int, size):
        self._device.fill(target, byte, size, 0)

    cudaFreeHost = cudaFree
    cudaMemcpyPeerAsync = cudaMemcpyPeer

    # Streams and events

    def cudaStreamIsCapturing(self, stream, result):
        _set_int(result, 0)

    def cudaStreamSynchronize(self, stream):
        self._device.wait(stream)

    def cudaStreamWaitEvent(self, stream, event):
        self._device.streams.make_wait((self._device.current, stream), event)

    def cudaEventRecord(self, event, stream):
        self._device.streams.record(event, (self._device.current, stream))

    def cudaEventSynchronize(self, event):
        self._device.streams.finish_event(event)

    def cudaEventDestroy(self, event):
        self._device.streams.forget_event(event)

    def cudaDeviceSynchronize(self):
        self._device.streams.finish_all()

    cudaStreamCreate = cudaStreamCreateWithFlags = cudaStreamCreateWithPriority = _new_handle
    cudaEventCreate = cudaEventCreateWithFlags = _new_handle
    cudaStreamQuery, cudaEventQuery = cudaStreamSynchronize, cudaEventSynchronize
    cudaStreamDestroy = cudaGetLastError = cuModuleUnload = _succeed

    # Modules and kernels

    def cuGetErrorName(self, code, result):
        _set_word(result, ctypes.addressof(self._error_name))

    def cuGetErrorString(self, code, result):
        _set_word(result, ctypes.addressof(self._error_text))

    def cuModuleLoadData(self, result, image):
        self._register(result, self._device.load_module(image), self._device.current)

    def cuModuleGetFunction(self, result, handle, name):
        module, device = self._objects[handle]
        name = ctypes.string_at(name).decode()
        if name not in module.kernel_names:
            return self.fail(DeviceError(f"the module has no kernel {name}"), _NOT_FOUND)
        self._register(result, module.kernel(name), device)

    def cuModuleGetGlobal_v2(self, address, size, handle, name):
        variables, name = self._objects[handle][0].variables, ctypes.string_at(name).decode()
        if name not in variables:
            return self.fail(DeviceError(f"the module has no variable {name}"), _NOT_FOUND)
        for result, value in zip((address, size), variables[name], strict=True):
            if result:
                _set_word(result, value)

    def cuFuncGetAttribute(self, result, attribute: c_int, handle):
        kernel = self._objects[handle][0]
        values = {
            0: kernel.most_threads,
            1: kernel.static_shared_bytes,
            _MAX_DYNAMIC_SHARED: kernel.dynamic_shared_limit(),
        }
        _set_int(result, values.get(attribute, 0))

    def cuFuncSetAttribute(self, handle, attribute: c_int, value: c_int):
        kernel = self._objects[handle][0]
        if attribute == _MAX_DYNAMIC_SHARED:
            if kernel.static_shared_bytes + value > card.SHARED_PER_BLOCK_OPT_IN:
                return self.fail(DeviceError(f"{value} shared bytes do not fit"), _INVALID_VALUE)
            kernel.most_dynamic_shared_bytes = value

    def cuLaunchKernel(
        self,
        handle,
        grid_x: c_int,
        grid_y: c_int,
        grid_z: c_int,
        block_x: c_int,
        block_y: c_int,
        block_z: c_int,
        dynamic_shared_bytes: c_int,
        stream,
        arguments,
    ):
        kernel, device = self._objects[handle]
        if device != self._device.current:
            raise DeviceError(f"{kernel.name} was loaded on another device")
        parameters = b""
        for index, (offset, size) in enumerate(kernel.parameters):
            argument = c_uint64.from_address(arguments + 8 * index).value
            parameters = parameters.ljust(offset, b"\0") + ctypes.string_at(argument, size)
        grid, block = (grid_x, grid_y, grid_z), (block_x, block_y, block_z)
        launch = Launch(kernel, grid, block, dynamic_shared_bytes, parameters)
        launch.check_limits()
        self._device.launch(launch, stream)
