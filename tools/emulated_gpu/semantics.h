// What some PTX instructions do.
#pragma once
#include <stdint.h>

enum { kShuffleIndex, kShuffleUp, kShuffleDown, kShuffleButterfly };

// The lane that a shuffle reads, or -1 if that is out of range. Follows the PTX manual.
static inline int shuffle_source(int mode, int lane, uint32_t operand, uint32_t control) {
  int step = operand & 31, segment = control >> 8 & 31;
  int limit = (lane & segment) | (control & 31 & ~segment);
  if (mode == kShuffleUp)
    return lane - step >= limit ? lane - step : -1;
  int source = mode == kShuffleDown        ? lane + step
               : mode == kShuffleButterfly ? lane ^ step
                                           : (lane & segment) | (step & ~segment);
  return source <= limit ? source : -1;
}

static inline uint32_t permute_bytes(uint32_t low, uint32_t high, uint32_t selectors) {
  uint64_t bytes = (uint64_t)high << 32 | low;
  uint32_t result = 0;
  for (int i = 0; i < 4; ++i, selectors >>= 4) {
    uint32_t byte = bytes >> 8 * (selectors & 7) & 255;
    result |= (selectors & 8 ? (byte >> 7) * 255 : byte) << 8 * i;
  }
  return result;
}

// A macro, so that it serves words and vectors of words alike.
#define LOOK_UP(table, a, b, c)                                                                    \
  (((a) & LOOK_UP_2((table) >> 4, b, c)) | (~(a) & LOOK_UP_2(table, b, c)))
#define LOOK_UP_2(table, b, c) (((b) & LOOK_UP_1((table) >> 2, c)) | (~(b) & LOOK_UP_1(table, c)))
#define LOOK_UP_1(table, c) (((c) & -((table) >> 1 & 1u)) | (~(c) & -((table) & 1u)))

static inline uint64_t reverse_bits(uint64_t value, int bits) {
  uint64_t result = 0;
  for (int i = 0; i < bits; ++i)
    result = result << 1 | (value >> i & 1);
  return result;
}

// The highest bit that differs from the sign, or -1. With `as_shift`, its distance from the top.
static inline uint32_t leading_bit(uint64_t value, int bits, int is_signed, int as_shift) {
  if (is_signed && value >> (bits - 1) & 1)
    value = ~value;
  value &= ~0ull >> (64 - bits);
  if (!value)
    return ~0u;
  int position = 63 - __builtin_clzll(value);
  return as_shift ? bits - 1 - position : position;
}

// Converts a whole number as the GPU does: to the nearest that fits, and NaN to zero.
static inline uint64_t saturate_to_integer(double value, int bits, int is_signed) {
  uint64_t most = ~0ull >> (64 - bits + is_signed);
  double beyond = 2.0 * (most / 2 + 1);
  if (value != value)
    return 0;
  if (value >= beyond)
    return most;
  if (value < 0)
    return !is_signed ? 0 : value <= -beyond ? ~most : (uint64_t)(int64_t)value;
  return (uint64_t)value;
}
