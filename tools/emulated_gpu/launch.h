// One launch. launch.py mirrors these structures.
#pragma once
#include <stddef.h>
#include <stdint.h>

// Who last stored to a word of global memory, and after how many of its block's barriers.
typedef struct {
  uint32_t block, warp, barriers; // blocks count from 1
} Writer;

typedef struct {
  uint64_t begin, end;
  Writer *writers; // made by the first store of a launch
} Allocation;

typedef struct {
  uint32_t grid[3], block[3];
  uint32_t shared_bytes; // static and dynamic together
  uint32_t dynamic_shared_bytes;
  char *parameters;
  uint64_t parameter_bytes;
  Allocation *allocations; // of the launching device, in order of address
  uint64_t allocation_count;
  char error[512];
} Launch;

static inline int holds(const Allocation *allocation, uint64_t address, unsigned size) {
  return address >= allocation->begin && address < allocation->end &&
         size <= allocation->end - address;
}

static inline Allocation *find_allocation(const Launch *launch, uint64_t address, unsigned size) {
  uint64_t low = 0, high = launch->allocation_count;
  while (high - low > 1) {
    uint64_t middle = (low + high) / 2;
    *(launch->allocations[middle].begin <= address ? &low : &high) = middle;
  }
  return high && holds(launch->allocations + low, address, size) ? launch->allocations + low : NULL;
}
