// Resamples a step function on unit intervals (the source) at evenly spaced marks (the target's
// boundaries). Forward the source is a column of cells and the marks are row planes; backward the
// source is a column of pixels and the marks are cell faces.
#pragma once
#include "../math/upright.h"
#include "buffer.h"
#include "shuffle.h"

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
  Buffer<T> integrals_, samples_, seconds_, thirds_;
  Buffer<int> firsts_;
  // For each of W runs and each pack: the marks that may cross their nearest boundary.
  Buffer<unsigned char> close_;
  Buffer<int> marks_, sources_;

public:
  explicit Resampler(Long marks)
      : integrals_(marks + W), samples_(marks + W), seconds_(marks + W), thirds_(marks + W),
        firsts_(marks + W), close_(marks + W), marks_(marks + W), sources_(marks + W) {}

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

  // The same resampling as a list, to be applied to several members. Mark i falls on the source's
  // value firsts[i].
  struct Listed {
    const int *firsts;
    // The shares of that value and the next two that lie below mark i + 1. For steps of two or
    // more, there are only `thirds`, and they are the shares of that value below mark i.
    const T *heads, *seconds, *thirds;
    const T *slopes;
    int whole; // of a step

    // Of `source`, from mark i to the next. Whole is 0, 1, or 2 for any more.
    template <int Whole, int Width> AVP_INLINE Values<T, Width> integral(T *source, int i) const {
      const Values<T, Width> *values = side_by_side<Width>(source + firsts[i]);
      if constexpr (Whole < 2) {
        Values<T, Width> sum = heads[i] * values[0] + seconds[i] * values[1];
        return Whole == 0 ? sum : sum + thirds[i] * values[2];
      } else {
        const Values<T, Width> *last = side_by_side<Width>(source + firsts[i + 1]);
        Values<T, Width> sum = thirds[i + 1] * *last - thirds[i] * *values;
        for (; values < last; ++values)
          sum += *values;
        return sum;
      }
    }
    // Of `source` at mark i, times the slope there.
    template <int Width> AVP_INLINE Values<T, Width> sample(T *source, int i) const {
      return slopes[i] * *side_by_side<Width>(source + firsts[i]);
    }
    // Calls work(std::integral_constant<int, Whole>).
    template <class Work> AVP_INLINE void with_whole(Work &&work) const {
      if (whole == 0)
        work(std::integral_constant<int, 0>());
      else if (whole == 1)
        work(std::integral_constant<int, 1>());
      else
        work(std::integral_constant<int, 2>());
    }
  };

  // `firsts` are offsets in an array of `width` members. They stay within the three zeros that the
  // source has at each end.
  AVP_INLINE Listed list(int size, int width, const M marks, int slot) {
    T *heads = integrals_.data(), *slopes = samples_.data();
    T *seconds = seconds_.data(), *thirds = thirds_.data();
    int *firsts = firsts_.data();
    const IndexOf<T> lanes = V::counting().index();
    const int whole = M::whole(marks.step);
    const BitsOf<T> offsets =
        __builtin_convertvector(lanes, BitsOf<T>) * (Word<T>(marks.step) & (M::kOne - 1));
    const V part(T(Long(marks.step & (M::kOne - 1))) / T(M::kOne)), one(1), zero(0);
    const V stray(marks.stray), slope_step(W * marks.slope_step);
    V slope = marks.slope_at(V::counting());
    typename M::Fixed position = marks.start;
    for (int i = 0; i <= marks.intervals; i += W) {
      const BitsOf<T> at = offsets + (Word<T>(position) & (M::kOne - 1));
      IndexOf<T> first = __builtin_convertvector(at >> M::kBits, IndexOf<T>);
      first += lanes * whole + M::whole(position);
      first = first < -3 ? -3 : first;
      first = first > size ? size : first;
      store_index<T>(first * width, firsts + i);
      const V fraction = M::fraction(at), head = one - fraction, end = fraction + part;
      if (whole == 0) {
        min(head, part).store(heads + i);
        max(end - one, zero).store(seconds + i);
      } else if (whole == 1) {
        head.store(heads + i);
        min(end, one).store(seconds + i);
        max(end - one, zero).store(thirds + i);
      } else {
        fraction.store(thirds + i);
      }
      slope.store(slopes + i);
      close_.data()[slot + i] = bits(min(fraction, head) < abs(slope * stray));
      position += W * marks.step;
      slope = slope + slope_step;
    }
    return {firsts, heads, seconds, thirds, slopes, whole};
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
};

} // namespace avp::AVP_TARGET
