// The arithmetic that the mathematics is written in. A lane type V is a float or a double here,
// or a SIMD pack with the same functions. No standard header is used, so NVRTC can compile it.
#pragma once

#if defined(__CUDACC__) || defined(__CUDACC_RTC__)
#define AVP_CUDA
#define AVP_INLINE __device__ __forceinline__
#define AVP_LAMBDA
#define AVP_UNROLL _Pragma("unroll")
#define AVP_UNROLL_ON_CPU _Pragma("unroll 1") // where a GPU would run out of registers
#define AVP_NO_UNROLL _Pragma("unroll 1")
#define AVP_BUILTIN(name) ::name
#elif defined(__SANITIZE_ADDRESS__) // which would take many minutes over the inlined code
#define AVP_INLINE inline
#define AVP_LAMBDA
#define AVP_UNROLL
#define AVP_UNROLL_ON_CPU
#define AVP_NO_UNROLL
#define AVP_BUILTIN(name) __builtin_##name
#else
#define AVP_INLINE inline __attribute__((always_inline))
#define AVP_LAMBDA __attribute__((always_inline))
#define AVP_UNROLL _Pragma("GCC unroll 16")
#define AVP_UNROLL_ON_CPU AVP_UNROLL
#define AVP_NO_UNROLL _Pragma("GCC unroll 1")
#define AVP_BUILTIN(name) __builtin_##name
#endif

// Each instruction set has its own namespace, so the linker never mixes their inline functions.
#ifndef AVP_TARGET
#define AVP_TARGET portable
#endif

namespace avp::AVP_TARGET {

#define AVP_SCALAR_FUNCTIONS(T, suffix)                                                            \
  AVP_INLINE T abs(T a) { return AVP_BUILTIN(fabs##suffix)(a); }                                   \
  AVP_INLINE T floor(T a) { return AVP_BUILTIN(floor##suffix)(a); }                                \
  AVP_INLINE T sqrt(T a) { return AVP_BUILTIN(sqrt##suffix)(a); }                                  \
  AVP_INLINE T copysign(T a, T sign) { return AVP_BUILTIN(copysign##suffix)(a, sign); }            \
  AVP_INLINE T select(bool mask, T a, T b) { return mask ? a : b; }                                \
  AVP_INLINE T largest(T a) { return a; }

AVP_SCALAR_FUNCTIONS(float, f)
AVP_SCALAR_FUNCTIONS(double, )
#undef AVP_SCALAR_FUNCTIONS

// What a GPU does in one instruction only if it is asked in the right words.
#ifdef AVP_CUDA
AVP_INLINE float min(float a, float b) { return fminf(a, b); }
AVP_INLINE float max(float a, float b) { return fmaxf(a, b); }
AVP_INLINE float times_sign(float a, float sign) {
  return __int_as_float(__float_as_int(a) ^ (__float_as_int(sign) & 1 << 31));
}
// The reciprocal can leave a loop, or be shared.
template <class V> AVP_INLINE V quotient(V a, V b) { return a * (1 / b); }
AVP_INLINE float inverse_root(float a) { return rsqrtf(a); }
// By the sign's bit, as times_sign goes.
AVP_INLINE float select_by_sign(float sign, float plus, float minus) {
  return __float_as_int(sign) < 0 ? minus : plus;
}
// At least 0. Anything above 1 may be cut to 1, which is free with a product.
AVP_INLINE float share_of_side(float a) { return __saturatef(a); }
AVP_INLINE float at_most_one(float a) { return __saturatef(a); } // of an a >= 0
AVP_INLINE double share_of_side(double a) { return a > 0 ? a : 0; }
// Keeps the compiler from working out, before a loop, all that follows from this value, and holding
// it in registers meanwhile.
template <class V> AVP_INLINE V only_now(V value) {
  if constexpr (sizeof(V) == 8)
    asm volatile("" : "+d"(value));
  else if constexpr (V(0.5) > 0)
    asm volatile("" : "+f"(value));
  else
    asm volatile("" : "+r"(value));
  return value;
}
// NVRTC takes a conversion for cheap and repeats it in inner loops, unless it cannot see one.
template <class T> AVP_INLINE T narrowed(double value) {
  if constexpr (sizeof(T) == sizeof(double)) {
    return value;
  } else {
    float result;
    asm("cvt.rn.f32.f64 %0, %1;" : "=f"(result) : "d"(value));
    return result;
  }
}
#else
AVP_INLINE float min(float a, float b) { return a < b ? a : b; }
AVP_INLINE float max(float a, float b) { return a > b ? a : b; }
AVP_INLINE float times_sign(float a, float sign) { return a * copysign(1.0f, sign); }
template <class V> AVP_INLINE V quotient(V a, V b) { return a / b; }
template <class V> AVP_INLINE V inverse_root(V a) { return V(1) / sqrt(a); }
template <class V> AVP_INLINE V only_now(V value) { return value; }
template <class T> AVP_INLINE T narrowed(double value) { return T(value); }
#endif

AVP_INLINE double min(double a, double b) { return a < b ? a : b; }
AVP_INLINE double max(double a, double b) { return a > b ? a : b; }
AVP_INLINE double times_sign(double a, double sign) { return a * copysign(1.0, sign); }
AVP_INLINE int min(int a, int b) { return a < b ? a : b; }
AVP_INLINE int max(int a, int b) { return a > b ? a : b; }
template <class Mask> AVP_INLINE bool any(Mask lanes) { return lanes != 0; }

#ifndef AVP_CUDA
template <class V> AVP_INLINE V share_of_side(V a) { return max(a, V(0)); }
template <class V> AVP_INLINE V at_most_one(V a) { return min(a, V(1)); }
#endif
template <class V> AVP_INLINE V clamp(V a, V low, V high) { return min(max(a, low), high); }
template <class V> AVP_INLINE V ceil(V a) { return -floor(-a); }
AVP_INLINE double reciprocal(double a) { return 1 / a; }

// Slopes are pure numbers of order one. Lifting them off zero by this much moves no result,
// and turns every angle on an axis into an ordinary one.
template <class V> AVP_INLINE V tiny() { return V(1e-18); }
template <class V> AVP_INLINE V huge() { return V(1e30); }
template <class V> AVP_INLINE V nonzero(V a) { return copysign(max(abs(a), tiny<V>()), a); }

template <class V> struct Interval {
  V low, high;

  // Keeps the side of `root` on which a linear function of this `slope` is positive.
  AVP_INLINE Interval where_positive(V root, V slope) const {
    V side = copysign(huge<V>(), slope);
    return {max(low, min(root, side)), min(high, max(root, side))};
  }
  AVP_INLINE V length() const { return max(high - low, V(0)); }
  AVP_INLINE V middle() const { return V(0.5) * (low + high); }
};

// A side of the unit cell, in coordinates about the cell's centre.
template <class V> AVP_INLINE Interval<V> unit_side() { return {V(-0.5), V(0.5)}; }
template <class V> AVP_INLINE V onto_side(V a) { return clamp(a, V(-0.5), V(0.5)); }

// The whole numbers begin <= i < end.
struct Range {
  int begin, end;

  AVP_INLINE int size() const { return end - begin; }
  AVP_INLINE bool empty() const { return end <= begin; }
  AVP_INLINE bool holds(int i) const { return begin <= i && i < end; }
  AVP_INLINE int middle() const { return begin + size() / 2; }
  AVP_INLINE Range within(Range other) const {
    return {max(begin, other.begin), min(end, other.end)};
  }
};

// The members of `limits` whose unit intervals overlap (low, high).
template <class T> AVP_INLINE Range covering(T low, T high, Range limits) {
  T begin = T(limits.begin), end = T(limits.end);
  return {int(floor(clamp(low, begin, end))), int(ceil(clamp(high, begin, end)))};
}

} // namespace avp::AVP_TARGET
