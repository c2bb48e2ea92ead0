// Resamples a step function on unit intervals (the source) at evenly spaced marks (the target's
// boundaries). Forward the source is a column of cells and the marks are row planes; backward the
// source is a column of pixels and the marks are cell faces.
#pragma once
#include "../math/upright.h"
#include "interleave.h"

namespace avp::AVP_TARGET {

// Positions are in fixed point. Their rounding then does not grow with the height, and the
// resampling and its corrections agree exactly on which side of a boundary a mark lies.
template <class T> struct Marks : Slant<T> {
  using Fixed = std::conditional_t<sizeof(T) == 4, Long, __int128>;
  static constexpr int kMantissa = sizeof(T) == 4 ? 23 : 52, kBits = sizeof(T) == 4 ? 28 : 52;
  static constexpr Word<T> kOne = Word<T>(1) << kBits;

  Fixed start, step;
  int intervals;

  Marks() = default;
  AVP_INLINE Marks(double first, double spacing, int count, const Slant<T> &slant)
      : Slant<T>(slant), start(fixed(first + count / 2 * spacing)), step(fixed(spacing)),
        intervals(count) {
    start -= count / 2 * step; // the step's rounding thus spreads from the middle
  }
  AVP_INLINE static Fixed fixed(double value) {
    if (sizeof(T) == 4)
      return Long(floor(value * double(kOne) + 0.5));
    double whole = floor(value);
    return Fixed(Long(whole)) * kOne + Long((value - whole) * double(kOne));
  }
  AVP_INLINE static int whole(Fixed position) { return int(position >> kBits); }
  AVP_INLINE static Pack<T> fraction(BitsOf<T> position) {
    using V = Pack<T>;
    BitsOf<T> mantissa = (position & (kOne - 1)) >> (kBits - kMantissa);
    return V(typename V::Raw(mantissa | BitsOf<T>(V(1).raw))) - V(1);
  }
  // Modulo the word's size, which leaves the fraction and a few bits of the whole part.
  AVP_INLINE BitsOf<T> steps(IndexOf<T> count) const {
    return __builtin_convertvector(count, BitsOf<T>) * Word<T>(step);
  }
};

template <class T> class Resampler {
  using V = Pack<T>;
  using M = Marks<T>;
  static constexpr int W = V::size;
  Buffer<T> integrals_, samples_;
  // For each of W runs and each pack: the marks that may cross their nearest boundary.
  Buffer<unsigned char> close_;
  Buffer<int> marks_, sources_;

public:
  Resampler(Long marks, int width)
      : integrals_((marks + W) * width), samples_((marks + W) * width), close_(marks + W),
        marks_(marks + W), sources_(marks + W) {}

  // Of `averaged`, from mark i to the next.
  AVP_INLINE const T *integrals() const { return integrals_.data(); }
  // Of `sampled` at mark i, times the slope there.
  AVP_INLINE const T *samples() const { return samples_.data(); }

  // Both sources have `size` values, with kMargin zeros before and three packs of them after.
  template <bool Sloped>
  AVP_INLINE void run(const T *averaged, const T *sampled, int size, const M &marks, int slot) {
    if (marks.step <= M::kOne)
      run<Sloped, kWithinOnePack>(averaged, sampled, size, marks, slot);
    else if (marks.step <= M::kOne + M::kOne / (W - 1))
      run<Sloped, kInStep>(averaged, sampled, size, marks, slot);
    else if (marks.step <= 2 * M::kOne)
      run<Sloped, kWithinTwoPacks>(averaged, sampled, size, marks, slot);
    else
      run<Sloped, kAnywhere>(averaged, sampled, size, marks, slot);
  }

  // The same for members side by side. Three zeros at each end of the sources are enough.
  template <bool Sloped, int Width>
  AVP_INLINE void run_shared(const T *averaged, const T *sampled, int size, const M &marks,
                             int slot) {
    if (marks.step < M::kOne)
      run_shared<Sloped, Width, 0>(averaged, sampled, size, marks, slot);
    else if (marks.step < 2 * M::kOne)
      run_shared<Sloped, Width, 1>(averaged, sampled, size, marks, slot);
    else
      run_shared<Sloped, Width, 2>(averaged, sampled, size, marks, slot);
  }

  // Calls visit(marks, boundaries, count, distances) for packs of marks of the run in `slot` that
  // may cross a boundary of the source.
  template <class Visit>
  AVP_INLINE void for_each_crossing(const M &marks, int slot, Visit &&visit) {
    int further = int(marks.steepest(marks.intervals) * marks.stray + T(0.5));
    int *list = marks_.data(), *sources = sources_.data();
    for (int offset = -further; offset <= further; ++offset) {
      int count = 0;
      if (offset == 0)
        for (int i = 0; i <= marks.intervals; i += W) {
          unsigned set = close_.data()[i + slot];
          store_index<T>(load_index<T>(kSetLanes.of[set]) + i, list + count);
          count += kSetLanes.count[set];
        }
      else
        for (int i = 0; i <= marks.intervals; ++i) {
          list[count] = i;
          count += abs(marks.slope_at(T(i))) * marks.stray > abs(T(offset)) - T(0.5);
        }
      store_index<T>(IndexOf<T>{}, list + count);
      typename M::Fixed start = marks.start + M::kOne / 2;
      for (int i = 0; i < count; ++i)
        sources[i] =
            list[i] > marks.intervals ? -1 : M::whole(start + list[i] * marks.step) + offset;
      for (int i = 0; i < count; i += W) {
        V past = M::fraction(marks.steps(load_index<T>(list + i)) + Word<T>(start));
        visit(list + i, sources + i, min(count - i, W), past - V(T(offset) + T(0.5)));
      }
    }
  }

private:
  // Where in the source a pack of marks falls. In step, lane i falls on value i or i + 1.
  enum Reach { kWithinOnePack, kInStep, kWithinTwoPacks, kAnywhere };

  template <bool Sloped, Reach Span>
  AVP_INLINE void run(const T *averaged, const T *sampled, int size, const M marks, int slot) {
    T *integrals = integrals_.data(), *samples = samples_.data();
    unsigned char *close = close_.data() + slot;
    const IndexOf<T> lanes = V::counting().index();
    BitsOf<T> offsets = marks.steps(lanes);
    if (Span == kInStep)
      offsets -= __builtin_convertvector(lanes, BitsOf<T>) * M::kOne;
    const V step(T(M::whole(marks.step)) + T(Long(marks.step & (M::kOne - 1))) / T(M::kOne));
    const V one(1), zero(0), slope_step(W * marks.slope_step), stray(marks.stray);
    V slope = V(marks.slope) + V::counting() * V(marks.slope_step);
    typename M::Fixed position = marks.start;
    int i = 0;
    for (; i <= marks.intervals; i += W, position += W * marks.step, slope = slope + slope_step) {
      BitsOf<T> at = offsets + (Word<T>(position) & (M::kOne - 1));
      V fraction = M::fraction(at), head = one - fraction, integral, sample;
      if constexpr (Span == kAnywhere) {
        int index[W], skipped[W];
        for (int lane = 0; lane < W; ++lane) {
          int source = M::whole(position + lane * marks.step);
          index[lane] = min(max(source, -1), size);
          skipped[lane] = index[lane] - source;
        }
        sample = gather(sampled, index);
        integral = head * gather(averaged, index);
        V rest = step - head - V::from_index(load_index<T>(skipped));
        for (int tap = 1, taps = min(M::whole(marks.step) + 2, size + 1); tap < taps; tap += 4) {
          V run[4];
          load_runs(averaged + 1, index, run);
          AVP_UNROLL
          for (int k = 0; k < 4; ++k, rest = rest - one)
            integral = integral + clamp(rest, zero, one) * run[k];
          for (int lane = 0; lane < W; ++lane)
            index[lane] = min(index[lane] + 4, size);
        }
      } else {
        int from = min(max(M::whole(position), -kMargin), size);
        Window<T, Span == kWithinTwoPacks ? 2 : 1> window(at >> M::kBits);
        MaskOf<T> ahead = MaskOf<T>(at) > MaskOf<T>(BitsOf<T>{} + (M::kOne - 1));
        auto look = [&](const T *source) AVP_LAMBDA {
          return Span == kInStep ? select(ahead, V::load(source + from + 1), V::load(source + from))
                                 : window(source + from);
        };
        V first = look(averaged), rest = step - head;
        sample = !Sloped || sampled == averaged ? first : look(sampled);
        if (Span == kWithinOnePack) {
          integral = min(head, step) * first + max(rest, zero) * look(averaged + 1);
        } else {
          V middle = min(rest, one);
          integral =
              head * first + middle * look(averaged + 1) + (rest - middle) * look(averaged + 2);
        }
      }
      integral.store(integrals + i);
      if (Sloped) {
        (sample * slope).store(samples + i);
        close[i] = bits(min(fraction, head) < abs(slope * stray));
      }
    }
    zero.store(samples + i);
  }

  // A step is Whole of the source's values, or from 2 on more, and a part of another.
  template <bool Sloped, int Width, int Whole>
  __attribute__((noinline)) void run_shared(const T *averaged, const T *sampled, int size,
                                            const M marks, int slot) {
    using Spread = Widening<T, Width>;
    using Wide = typename Spread::Wide;
    Wide *integrals = reinterpret_cast<Wide *>(integrals_.data());
    Wide *samples = reinterpret_cast<Wide *>(samples_.data());
    unsigned char *close = close_.data() + slot;
    const int whole = Whole < 2 ? Whole : M::whole(marks.step);
    const Word<T> part_step = Word<T>(marks.step) & (M::kOne - 1);
    const IndexOf<T> lanes = Spread::order(), wholes = lanes * whole;
    const BitsOf<T> offsets = __builtin_convertvector(lanes, BitsOf<T>) * part_step;
    const V part(T(Long(part_step)) / T(M::kOne)), one(1), zero(0);
    const V stray(marks.stray), slope_step(W * marks.slope_step);
    V slope = marks.slope_at(V::from_index(lanes));
    typename M::Fixed position = marks.start;
    for (int i = 0; i <= marks.intervals; i += W) {
      const BitsOf<T> at = offsets + (Word<T>(position) & (M::kOne - 1));
      const IndexOf<T> first =
          __builtin_convertvector(at >> M::kBits, IndexOf<T>) + wholes + M::whole(position);
      int places[W];
      auto start_at = [&](IndexOf<T> index) AVP_LAMBDA {
        index = index < -3 ? -3 : index;
        store_index<T>((index > size ? size : index) * Width, places);
        asm("" : "+m"(places)); // loads are cheaper than taking lanes out of a register
      };
      start_at(first);
      const V fraction = M::fraction(at), head = one - fraction, end = fraction + part;
      const V before_last = min(end, one), last = max(end - one, zero);
      auto add = [&](int n, V weight, int tap) AVP_LAMBDA {
        return Spread::factor(weight, n) * Spread::fetch(averaged + tap * Width, places, n);
      };
      constexpr int kWides = W / Spread::kPlaces;
      Wide sums[kWides];
      AVP_UNROLL
      for (int n = 0; n < kWides; ++n) {
        sums[n] = add(n, Whole == 0 ? min(head, part) : head, 0);
        if (Whole < 2)
          sums[n] += add(n, Whole == 0 ? last : before_last, 1);
        if (Whole == 1)
          sums[n] += add(n, last, 2);
        if (Sloped)
          samples[n] = Spread::factor(slope, n) * Spread::fetch(sampled, places, n);
      }
      if constexpr (Whole == 2) {
        // No lane needs more values than the source has.
        const IndexOf<T> inside = first < -1 ? -1 : first;
        for (int tap = 1; tap < min(whole, size + 1); ++tap) {
          start_at(inside + tap < first + whole ? inside + tap : size);
          AVP_UNROLL
          for (int n = 0; n < kWides; ++n)
            sums[n] += Spread::fetch(averaged, places, n);
        }
        start_at(first + whole);
        AVP_UNROLL
        for (int n = 0; n < kWides; ++n)
          sums[n] += add(n, before_last, 0) + add(n, last, 1);
      }
      AVP_UNROLL
      for (int n = 0; n < kWides; ++n)
        integrals[n] = sums[n];
      if (Sloped)
        close[i] = Spread::in_order(bits(min(fraction, head) < abs(slope * stray)));
      position += W * marks.step;
      slope = slope + slope_step;
      integrals += kWides;
      samples += kWides;
    }
    *samples = Wide{};
  }
};

} // namespace avp::AVP_TARGET
