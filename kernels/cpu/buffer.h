// Working memory, in which the members of a family lie side by side.
#pragma once
#include "job.h"
#include "simd.h"
#include <new>

namespace avp::AVP_TARGET {

// Spare numbers around a working copy, so that whole packs may be read and written at its ends.
constexpr int kMargin = 32;

constexpr Long divide_up(Long a, Long b) { return (a + b - 1) / b; }
constexpr Long round_up(Long a, Long b) { return divide_up(a, b) * b; }

// Part `part` of `parts` nearly equal parts of `count` things.
AVP_INLINE Range share(Long count, Long parts, Long part) {
  return {int(count * part / parts), int(count * (part + 1) / parts)};
}

template <class T> AVP_INLINE void clear(T *from, Long count) {
  __builtin_memset(from, 0, count * sizeof(T));
}

// Aligned memory with a margin of zeros at each end.
template <class T> class Buffer {
public:
  // Aligned by hand: glibc's aligned allocations fragment its heaps when repeated.
  explicit Buffer(Long count)
      : memory_(::operator new((count + 2 * kMargin) * sizeof(T) + kAlignment)),
        data_(reinterpret_cast<T *>(round_up(reinterpret_cast<Long>(memory_), kAlignment)) +
              kMargin) {
    clear(data_ - kMargin, kMargin);
    clear(data_ + count, kMargin);
  }
  Buffer(const Buffer &) = delete;
  ~Buffer() { ::operator delete(memory_); }
  AVP_INLINE T *data() const { return data_; }

private:
  static constexpr Long kAlignment = 128; // of the widest Values
  void *memory_;
  T *data_;
};

// What `Width` members have in one cell or pixel.
template <class T, int Width>
using Values = std::conditional_t<Width == 1, T, typename Vector<T, Width>::Type>;

template <int Width, class T> AVP_INLINE Values<T, Width> *side_by_side(T *numbers) {
  return reinterpret_cast<Values<T, Width> *>(numbers);
}

// In 3D, more members would push a brick out of the cache. astra_volproj/_backends/cpu.py has these
// widths too.
constexpr int kMostMembers = 16, kMostMembers3d = 8;

// Calls work(std::integral_constant<int, width>).
template <int Most = kMostMembers, class Work>
AVP_INLINE void with_shared_width(int width, Work &&work) {
  if (width == 4)
    work(std::integral_constant<int, 4>());
  else if (width == 8 || Most == 8)
    work(std::integral_constant<int, 8>());
  else
    work(std::integral_constant<int, Most>());
}
template <int Most = kMostMembers, class Work> AVP_INLINE void with_width(int width, Work &&work) {
  if (width == 1)
    work(std::integral_constant<int, 1>());
  else
    with_shared_width<Most>(width, work);
}

// The same for 1 <= n <= 4, so that loops over n unroll.
template <class Work> AVP_INLINE void with_count(int n, Work &&work) {
  if (n == 2)
    work(std::integral_constant<int, 2>());
  else if (n == 3)
    work(std::integral_constant<int, 3>());
  else if (n == 1)
    work(std::integral_constant<int, 1>());
  else
    work(std::integral_constant<int, 4>());
}

template <class Work> AVP_INLINE void with_flag(bool flag, Work &&work) {
  if (flag)
    work(std::true_type());
  else
    work(std::false_type());
}

// Calls work with a pointer to the caller's array, which may be narrower than the arithmetic.
template <class T, class Work> AVP_INLINE void with_array(const Job &job, void *array, Work work) {
  if (sizeof(T) == 4 || !job.wide)
    work(static_cast<float *>(array));
  else
    work(static_cast<T *>(array));
}

template <class Work> void run_tasks(Pool &pool, Long tasks, Work work) {
  auto task = [](void *context, Long number, Worker &worker) {
    (*static_cast<Work *>(context))(number, worker);
  };
  pool.run(tasks, task, &work);
}

} // namespace avp::AVP_TARGET
