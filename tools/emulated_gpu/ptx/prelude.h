// The functions that translated kernels call. Every register is a Word that holds raw bits.
#pragma once
#include "semantics.h"
#include "texture.h"
#include "thread.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef uint64_t Word;

#define REINTERPRET(From, To, value)                                                               \
  ((union {                                                                                        \
    From from;                                                                                     \
    To to;                                                                                         \
  }){value})                                                                                       \
      .to
#define AS_f16(bits) REINTERPRET(uint16_t, _Float16, bits)
#define AS_f32(bits) REINTERPRET(uint32_t, float, bits)
#define AS_f64(bits) REINTERPRET(uint64_t, double, bits)
#define BITS_f16(value) REINTERPRET(_Float16, uint16_t, value)
#define BITS_f32(value) REINTERPRET(float, uint32_t, value)
#define BITS_f64(value) REINTERPRET(double, uint64_t, value)

// An approximate function may be off in the last place. Here it is, for half of all results.
static __attribute__((noinline)) float roughened(float x) {
  uint32_t bits = BITS_f32(x), hash = bits * 2654435761u >> 30;
  return bits << 9 && isnormal(x) ? AS_f32(bits + (hash == 1) - (hash == 2)) : x;
}

// 0 to nearest, 1 down, 2 up, 3 toward zero
static inline void set_rounding(int mode) { __builtin_ia32_ldmxcsr(kFloatControl | mode << 13); }

static inline void wait_in(Thread *t, State state) { t->state = state, t->suspend(t); }

static void __attribute__((noreturn, noinline)) fail(Thread *t, const char *reason, Word address) {
  Launch *launch = t->block->launch;
  snprintf(launch->error, sizeof launch->error, address ? "%s %#lx" : "%s", reason, address);
  wait_in(t, kFailed);
  __builtin_unreachable();
}

// Addresses in shared memory are offsets; all others are the host's.

static inline void *aligned(Thread *t, Word address, unsigned size) {
  if (address & (size - 1))
    fail(t, "misaligned address", address);
  return (void *)address;
}

static __attribute__((noinline)) void *global_address(Thread *t, Word address, unsigned size) {
  Block *block = t->block;
  if (!block->recent || !holds(block->recent, address, size))
    if (!(block->recent = find_allocation(block->launch, address, size)))
      fail(t, "illegal global address", address);
  return aligned(t, address, size);
}

// Blocks run one after another here, so a race between two must be looked for. Storing the value
// that is already there is none.
static __attribute__((noinline)) void note_store(Thread *t, void *pointer, const void *value,
                                                 unsigned size) {
  Block *block = t->block;
  Allocation *allocation = block->recent;
  if (size < 4 || !memcmp(pointer, value, size))
    return;
  if (!allocation->writers)
    allocation->writers = calloc((allocation->end - allocation->begin) / 4, sizeof(Writer));
  Writer *last = allocation->writers + ((Word)pointer - allocation->begin) / 4;
  if (last->block && (last->block != block->number ||
                      (last->warp != t->warp && last->barriers == block->barriers)))
    fail(t, "two warps race to write", (Word)pointer);
  *last = (Writer){block->number, t->warp, block->barriers};
}

static __attribute__((noinline)) void *shared_address(Thread *t, uint32_t offset, unsigned size) {
  if ((Word)offset + size > t->block->launch->shared_bytes)
    fail(t, "illegal shared address", offset);
  return t->block->shared + (Word)aligned(t, offset, size);
}

static inline int is_shared(Thread *t, Word address) {
  return address - (Word)t->block->shared < t->block->launch->shared_bytes;
}

static inline int is_local(Thread *t, Word address) {
  return address >= (Word)t->block->stacks && address < (Word)t->block->stacks_end;
}

static inline int is_global(Thread *t, Word address) {
  return !is_shared(t, address) && !is_local(t, address);
}

static void *local_address(Thread *t, Word address, unsigned size) {
  if (!is_local(t, address))
    fail(t, "illegal local address", address);
  return aligned(t, address, size);
}

static void *generic_address(Thread *t, Word address, unsigned size) {
  const Launch *launch = t->block->launch;
  if (address - (Word)launch->parameters < launch->parameter_bytes)
    return (void *)address;
  return is_global(t, address) ? global_address(t, address, size) : aligned(t, address, size);
}

// Across threads

static inline void barrier(Thread *t, uint32_t site, int vote) {
  t->site = site, t->offered = vote;
  wait_in(t, kAtBarrier);
}

static inline uint32_t active_mask(Thread *t, uint32_t site) {
  t->site = site;
  wait_in(t, kAtActiveMask);
  return t->members;
}

// Waits for the lanes of `mask`. Their values are then in t->received.
static __attribute__((noinline)) void exchange(Thread *t, uint32_t mask, Word value) {
  if (!(mask >> t->lane & 1))
    fail(t, "a lane is missing from its own mask", mask);
  t->mask = mask, t->offered = value;
  wait_in(t, kInExchange);
}

// What an absent lane gives is undefined, so it is made to show.
static inline uint32_t received_from(Thread *t, int lane) {
  return t->members >> lane & 1 ? t->received[lane] : ~0u;
}

static inline uint32_t lanes_that_offered(Thread *t, Word value) {
  uint32_t lanes = 0;
  for (int lane = 0; lane < 32; ++lane)
    lanes |= (uint32_t)(t->members >> lane & 1 && t->received[lane] == value) << lane;
  return lanes;
}

// Bit fields

static inline Word low_bits(unsigned count) { return count >= 64 ? ~0ull : (1ull << count) - 1; }

// A signed value must come sign-extended.
static inline Word extract_field(Word value, uint8_t first, uint8_t length, int is_signed) {
  Word field = is_signed ? (Word)((int64_t)value >> (first > 63 ? 63 : first))
                         : (first > 63 ? 0 : value >> first);
  int negative = is_signed && length && field >> (length > 64 ? 63 : length - 1) & 1;
  return negative ? field | ~low_bits(length) : field & low_bits(length);
}

static inline Word insert_field(Word field, Word base, uint8_t first, uint8_t length) {
  return first > 63 ? base
                    : (base & ~(low_bits(length) << first)) | (field & low_bits(length)) << first;
}
