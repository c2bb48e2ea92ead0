"""Sends the CPU kernels' calls to driver.cpp, built by build.sh, in place of the extension."""

import ctypes
import shlex
import struct
import subprocess

import numpy as np


class Driver:
    def __init__(self, command):
        self._process = subprocess.Popen(
            shlex.split(command), stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )

    def run_kernels(self, name, instruction_set, *arguments):
        arguments = [np.frombuffer(a, np.uint8) if isinstance(a, bytes) else a for a in arguments]
        message, spans = [struct.pack("qq", name == "project", len(arguments))], []
        for argument in arguments:
            if not isinstance(argument, np.ndarray):
                message.append(struct.pack("qq", argument, 0))
                continue
            first, size = _span(argument)
            spans.append((first, ctypes.string_at(first, size)))
            message += [struct.pack("qq", argument.ctypes.data - first, size), spans[-1][1]]
        self._process.stdin.writelines(message)
        self._process.stdin.flush()
        for first, sent in spans:
            answer = self._process.stdout.read(len(sent))
            assert len(answer) == len(sent), "the driver ended: see its report under stderr"
            if answer != sent:
                ctypes.memmove(first, answer, len(answer))

    def close(self):
        """The exit status, which also tells of leaks."""
        self._process.communicate()
        return self._process.returncode


def _span(array):
    """The lowest address of an array, and the bytes from there to its end."""
    reaches = [stride * (size - 1) for stride, size in zip(array.strides, array.shape, strict=True)]
    size = sum(map(abs, reaches)) + array.itemsize if array.size else 0
    return array.ctypes.data + sum(min(reach, 0) for reach in reaches), size
