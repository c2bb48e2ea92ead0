"""The limits of the emulated card, a GeForce RTX 4070 (sm_89)."""

CAPABILITY = (8, 9)
MULTIPROCESSORS = 46
CLOCK = 2.475e9
L2_BYTES = 36 << 20

WARPS_PER_SM = 48
BLOCKS_PER_SM = 24
REGISTERS_PER_SM = 65536
SHARED_PER_SM = 100 << 10
SHARED_PER_BLOCK = 48 << 10  # unless the kernel opts in to more
SHARED_PER_BLOCK_OPT_IN = 99 << 10
THREADS_PER_BLOCK = 1024
GRID = (2**31 - 1, 65535, 65535)

# By the numbers of cudaDeviceAttr.
ATTRIBUTES = {
    1: THREADS_PER_BLOCK,
    2: 1024,
    3: 1024,
    4: 64,
    5: GRID[0],
    6: GRID[1],
    7: GRID[2],
    8: SHARED_PER_BLOCK,
    9: 65536,  # constant memory
    10: 32,  # warp size
    12: REGISTERS_PER_SM,
    13: int(CLOCK / 1e3),
    16: MULTIPROCESSORS,
    38: L2_BYTES,
    39: 32 * WARPS_PER_SM,
    75: CAPABILITY[0],
    76: CAPABILITY[1],
    81: SHARED_PER_SM,
    82: REGISTERS_PER_SM,
    87: 64,  # float32 over float64
    97: SHARED_PER_BLOCK_OPT_IN,
    106: BLOCKS_PER_SM,
}
