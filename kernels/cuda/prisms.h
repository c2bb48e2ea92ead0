// The upright kernels' common part. A warp owns a stretch of one target line: the rows of a
// detector column going forward, a column of cells going back. Each prism (a column of cells within
// a detector column's wedge) adds to it one source line, resampled at the target's boundaries.
// Lanes first build prisms, two lanes to each, and then all lanes apply them, one after another.
// Last, each lane adds the overhangs of those of its marks that cross a boundary of the source.
#pragma once
#include "../math/upright.h"
#include "fixed.h"
#include "queue.h"

namespace avp::AVP_TARGET {

constexpr int kPrisms = kWarp / 2; // built at once

// Targets per lane. More of them share a prism's set-up and its overhangs, until registers run out.
template <int Members> constexpr int kTargets = Members == 1 ? 8 : 4;

// A function of a column of cells, by its index, with one more number to fill a single load.
template <class T> struct alignas(16) ColumnMap {
  T x, y, c, extra;

  AVP_INLINE Affine<T> at(T i, T j) const { return {x, y, 0, c + y * j + x * i}; }
};

// What the prisms of one view share.
template <class T> struct alignas(16) UprightView {
  // Good enough for slopes, and to find a cell's columns. With u comes a bound on the rounding of
  // u - column * d, and with d the depth of near cells.
  ColumnMap<T> u, d;
  SplitMap<T> exact_u, exact_d;
  SplitMap<T> base, step; // of the ladders
  Incline<T> incline;
  Range near_x, near_y;
};

// How close to a boundary a mark may cross it, in units of a position's fraction.
template <class T> struct Straying {
  T first, step;

  AVP_INLINE bool may_cross(Fixed<T> at, T mark) const {
    return abs(at.past_nearest()) < abs(first + mark * step);
  }
};

template <class T, int Members> struct alignas(16) Prism {
  // For every mark:
  Fixed<T> start, step; // counted from the zeros before the source
  T mass;               // per unit of the source
  T lean, lean_step;    // the moment's term at mark 0, and from one mark to the next
  unsigned rounds;      // of targets that the source may reach; then if the top mark crosses
  Straying<T> straying;
  Density<T> g;
  int lines[Members < 4 ? 4 : Members];
  // For the marks that cross:
  alignas(16) Slant<T> slant;
  int two_sided; // whether the second sector is taken off the first
  int steep;     // whether a mark may cross more boundaries than its nearest
  alignas(16) T run_x;
  T run_y, per_x, per_y;
  struct alignas(16) {
    Sector<T> sector;
  } sides[2];
};

// Names a prism: the cell column and detector column that meet in it, and their view.
struct PrismName {
  Site site;
  int family, column;
};

template <class T, int Members, bool Backward> class TargetLine {
  static constexpr int N = kTargets<Members>;
  using Position = Fixed<T>;

public:
  // A short line has few lanes to itself, and the warp's other lanes take other prisms.
  AVP_INLINE TargetLine(const Problem &problem, const Layout &layout, const UprightView<T> *views,
                        const T *source, int stretch)
      : p(problem), views_(views), source_(source - kGap),
        pitch_(Backward ? layout.pixel_pitch : layout.cell_pitch),
        size_(int(Backward ? p.rows : p.cells[2])), first_(stretch * N * kWarp) {
    const int all = int(Backward ? p.cells[2] : p.rows);
    count_ = min(all - first_, N * kWarp);
    // The fewest lanes that hold the line. But pairs of lanes would read too many sectors at once.
    lane_bits_ = max(32 - __clz((count_ - 1) / N), count_ > 2 ? 2 : 1);
    own_ = lane_index() & (lanes() - 1);
  }

  // Sums the prisms name(line, k), for all `lines` and all k in candidates(line). Member m
  // of a prism has the source line source_of(name, m).
  template <class Candidates, class Name, class Source>
  AVP_INLINE void sum(Range lines, Candidates &&candidates, Name &&name, Source &&source_of) {
    Prism<T, Members> *prisms = own_prisms();
    const int lane = lane_index();
    AVP_UNROLL
    for (int n = 0; n <= N; ++n) {
      AVP_UNROLL
      for (int m = 0; m < Members; ++m)
        sums_[n < N ? n : 0][m] = overhangs_[n][m] = 0;
    }
    in_batches<kPrisms>(lines, candidates, [&](const Candidate *batch, int count) {
      const Candidate one = batch[min(lane / 2, count - 1)];
      build(name(one.line, one.k), source_of, prisms[lane / 2]);
      __syncwarp();
      apply_all(prisms, count);
    });
  }

  // Calls store(m, target, sum) for each member and target of the stretch.
  template <class Store> AVP_INLINE void finish(Store &&store) const {
    // The lanes that took different prisms meet where those were. The pitch spreads them over
    // banks.
    static_assert(Members * N * (kWarp + kWarp / 2) * sizeof(T) <=
                  kPrisms * sizeof(Prism<T, Members>));
    T *parts = reinterpret_cast<T *>(own_prisms());
    const int lane = lane_index(), own = only_now(own_), above = (own + 1) & (lanes() - 1);
    const int pitch = kWarp + lanes() % kWarp;
    AVP_UNROLL
    for (int m = 0; m < Members; ++m) {
      AVP_UNROLL
      for (int n = 0; n < N; ++n) {
        T offered = own == 0 ? overhangs_[n + 1][m] : overhangs_[n][m];
        T top = __shfl_sync(kAllLanes, offered, lane - own + above);
        parts[(m * N + n) * pitch + lane] = sums_[n][m] + (top - overhangs_[n][m]);
      }
    }
    __syncwarp();
    AVP_NO_UNROLL
    for (unsigned round = lane >> lane_bits_; round < Members * N; round += kWarp >> lane_bits_) {
      const int target = round % N * lanes() + own;
      if (target >= count_)
        continue;
      T sum = 0;
      AVP_NO_UNROLL
      for (int other = own; other < kWarp; other += lanes())
        sum += parts[round * pitch + other];
      store(round / N, first_ + target, sum);
    }
    __syncwarp();
  }

private:
  const Problem &p;
  const UprightView<T> *views_;
  const T *source_;
  int pitch_, size_;  // of the source's lines
  int first_, count_; // of the targets
  int lane_bits_, own_;
  // Round n is target n * lanes + own, and the mark below it. The line's top mark may need one
  // more.
  T sums_[N][Members], overhangs_[N + 1][Members];

  AVP_INLINE int lanes() const { return 1 << lane_bits_; }

  AVP_INLINE static Prism<T, Members> *own_prisms() {
    __shared__ Prism<T, Members> all_prisms[kWarps][kPrisms];
    return all_prisms[warp_index()];
  }

  template <class Source>
  AVP_INLINE void build(PrismName name, Source &&source_of, Prism<T, Members> &prism) const {
    const UprightView<T> &view = views_[name.family];
    const Incline<T> incline = view.incline;
    const T x = T(name.site.x), y = T(name.site.y);
    const Split<T> depth = view.exact_d.at(x, y);
    // The frame of this cell and this column.
    Frame<T> frame{};
    frame.d = {view.d.x, view.d.y, 0, narrowed<T>(depth)};
    frame.u = edge_plane(view.u.at(0, 0), frame.d, T(name.column));
    frame.u.c = excess(view.exact_u.at(x, y), T(name.column), depth);
    frame.near_depth = view.d.extra;
    const bool is_far = frame.d.c > frame.near_depth &&
                        !(view.near_x.holds(name.site.x) && view.near_y.holds(name.site.y));
    const Column<T> column = column_at(frame, incline, int(p.power), T(0), T(0));
    const int side = lane_index() % 2;
    // Most prisms are cut by one plane only, and then one sector describes them.
    const bool cut_left = column.edges.low < 0, cut_right = column.edges.high > 1;
    Affine<T> plane = edge_plane(column.u, column.d, T(side || !cut_left));
    if (!cut_left)
      plane = {-plane.x, -plane.y, 0, -plane.c};
    Sector<T> sector = sector_beyond(plane, !cut_left && !cut_right, incline, column.g);
    if (side && !(cut_left && cut_right))
      sector.mass = sector.moment = 0;
    prism.sides[side].sector = sector;
    const T mass = sector.mass - __shfl_xor_sync(kAllLanes, sector.mass, 1);
    const T moment = sector.moment - __shfl_xor_sync(kAllLanes, sector.moment, 1);
    if (side)
      return;

    const Ladder<Split<T>> ladder{view.base.at(x, y), view.step.at(x, y)};
    const auto marks = marking<Backward, T>(ladder, incline, first_);
    const Slant<T> &slant = marks.slant;
    // The targets that may meet the source.
    const T margin = slant.steepest(count_) * slant.stray, start = narrowed<T>(marks.start);
    const T per_step = 1 / narrowed<T>(marks.step);
    const Range targets = covering((-margin - start) * per_step - T(0.5),
                                   (T(size_) + margin - start) * per_step + T(0.5), {0, count_});
    const bool counts =
        column.edges.low <= 0 && column.edges.high > 0 && !targets.empty() && is_far;
    const T lean = slant.template per_slope<Backward>(moment), stray = slant.stray * Position::kOne;
    const Position bottom = Position::template of<false>(marks.start) + Position{0, kGap};
    const Position step = Position::template of<true>(marks.step);
    const Straying<T> straying{stray * slant.slope, stray * slant.slope_step};
    const bool top_crosses =
        targets.end == count_ && straying.may_cross(bottom + step.times(count_), T(count_));
    const unsigned rounds =
        (2u << ((targets.end - 1) >> lane_bits_)) - (1u << (targets.begin >> lane_bits_));
    prism.start = bottom;
    prism.step = step;
    prism.mass = slant.template per_length<Backward>(mass, moment);
    prism.lean = lean * slant.slope;
    prism.lean_step = lean * slant.slope_step;
    prism.rounds = counts ? rounds | top_crosses << N : 0;
    prism.straying = straying;
    prism.g = column.g;
    AVP_UNROLL
    for (int m = 0; m < Members; ++m)
      prism.lines[m] = source_of(name, m);
    prism.slant = slant;
    prism.two_sided = cut_left && cut_right;
    prism.steep = counts && margin >= T(0.5);
    prism.run_x = incline.x;
    prism.run_y = incline.y;
    prism.per_x = incline.per_x;
    prism.per_y = incline.per_y;
  }

  // Adds weights[t] * source[from + t]. The zeros between lines stand for all that is outside.
  template <int Taps>
  AVP_INLINE void add(const T *const (&lines)[Members], int from, const T (&weights)[Taps],
                      T (&sums)[Members]) const {
    // What lies before them wraps round, to those after the line.
    const unsigned first = ::min(unsigned(from), unsigned(size_ + kGap));
    AVP_UNROLL
    for (int m = 0; m < Members; ++m) {
      AVP_UNROLL
      for (int tap = 0; tap < Taps; ++tap)
        sums[m] += weights[tap] * __ldg(lines[m] + first + tap);
    }
  }

  AVP_INLINE void find_lines(const Prism<T, Members> &prism, const T *(&lines)[Members]) const {
    AVP_UNROLL
    for (int m = 0; m < Members; ++m)
      lines[m] = source_ + Long(prism.lines[m]) * pitch_;
  }

  AVP_INLINE void apply_all(const Prism<T, Members> *prisms, int count) {
    // For each lane and prism, the rounds whose marks cross.
    __shared__ unsigned short all_crossings[kWarps][kPrisms][kWarp];
    const int lane = lane_index();
    unsigned short *crossings = &all_crossings[warp_index()][0][lane];
    // With many prisms at once, a warp would often have to take both of two paths.
    const int whole = prisms[lane / 2].step.whole;
    const bool mixed = lanes() <= 8 && __ballot_sync(kAllLanes, whole == 0) &&
                       __ballot_sync(kAllLanes, whole == 1);
    // This lane's rounds that have a mark below the top one, and the round that has that.
    const unsigned marks = (1u << ((count_ - own_ + lanes() - 1) >> lane_bits_)) - 1;
    const unsigned top_mark = (own_ == (count_ & (lanes() - 1))) << (count_ >> lane_bits_);
    unsigned crossed = 0; // prisms
    AVP_NO_UNROLL
    for (int i = lane >> lane_bits_; i < count; i += kWarp >> lane_bits_) {
      const Prism<T, Members> &prism = prisms[i];
      const unsigned rounds = (apply(prism, mixed) & marks) | (prism.rounds >> N ? top_mark : 0);
      crossings[i * kWarp] = rounds;
      crossed |= (rounds != 0) << i;
    }
    if (__ballot_sync(kAllLanes, prisms[lane / 2].steep))
      correct_all<true>(prisms, crossings, crossed);
    else
      correct_all<false>(prisms, crossings, crossed);
  }

  // Adds the linear terms. Returns the rounds whose mark may cross a boundary of the source.
  AVP_INLINE unsigned apply(const Prism<T, Members> &prism, bool mixed) {
    if (!prism.rounds)
      return 0;
    unsigned crossing;
    if (prism.step.whole > 1)
      crossing = resample<Span::kMany>(prism);
    else if (mixed)
      crossing = resample<Span::kNoneOrOne>(prism);
    else if (prism.step.whole == 0)
      crossing = resample<Span::kNone>(prism);
    else
      crossing = resample<Span::kOne>(prism);
    return crossing;
  }

  // Few marks cross, and they even out over the prisms. So each lane goes through all its own.
  template <bool Steep>
  AVP_INLINE void correct_all(const Prism<T, Members> *prisms, unsigned short *crossings,
                              unsigned crossed) {
    while (crossed) {
      const int i = 31 - __clz(crossed);
      const unsigned rounds = crossings[i * kWarp];
      const int n = 31 - __clz(rounds);
      crossings[i * kWarp] = rounds ^ 1u << n;
      if (rounds == 1u << n)
        crossed ^= 1u << i;
      correct<Steep>(prisms[i], n);
    }
  }

  // How many of the source's values a target spans whole, besides a part of another.
  enum class Span { kNone, kOne, kNoneOrOne, kMany };

  template <Span Whole> AVP_INLINE unsigned resample(const Prism<T, Members> &prism) {
    const T *lines[Members];
    find_lines(prism, lines);
    const Position step = prism.step, stride = step.times(lanes());
    const T mass = prism.mass, per_fraction = mass * (1 / Position::kOne);
    const unsigned rounds = prism.rounds;
    Position bottom = prism.start + step.times(own_);
    unsigned crossing = 0;
    AVP_UNROLL
    for (int n = 0; n < N; ++n, bottom = bottom + stride) {
      if (!(rounds >> n & 1))
        continue;
      const T mark = T(n * lanes() + own_);
      if (prism.straying.may_cross(bottom, mark))
        crossing |= 1u << n;
      const Position top{bottom.fraction + step.fraction, 0};
      const bool further = top.fraction < bottom.fraction;
      // The masses below the two marks, each within the source's value that it falls on.
      const T lean = prism.lean + mark * prism.lean_step;
      const T below_bottom = per_fraction * bottom.past_whole() + lean;
      const T below_top = per_fraction * top.past_whole() + (lean + prism.lean_step);
      const T before_last = further ? mass : below_top, last = further ? below_top : T(0);
      T(&sums)[Members] = sums_[n];
      if (Whole == Span::kNone) {
        add(lines, bottom.whole, {before_last - below_bottom, last}, sums);
      } else if (Whole == Span::kOne) {
        add(lines, bottom.whole, {mass - below_bottom, before_last, last}, sums);
      } else if (Whole == Span::kNoneOrOne) {
        const T lowest = (step.whole ? mass : before_last) - below_bottom;
        add(lines, bottom.whole, {lowest, step.whole ? before_last : last}, sums);
        if (step.whole && further)
          add(lines, bottom.whole + 2, {last}, sums);
      } else {
        const int end = bottom.whole + step.whole;
        add(lines, bottom.whole, {mass - below_bottom}, sums);
        AVP_NO_UNROLL
        for (int i = max(bottom.whole + 1, kGap); i < min(end, size_ + kGap); ++i)
          add(lines, i, {mass}, sums);
        add(lines, end, {before_last, last}, sums);
      }
    }
    return crossing;
  }

  // Adds the overhangs of the mark of round n.
  template <bool Steep> AVP_INLINE void correct(const Prism<T, Members> &prism, int n) {
    const T *lines[Members];
    find_lines(prism, lines);
    const int mark = n * lanes() + own_;
    const Position at = prism.start + prism.step.times(mark);
    const Slant<T> &slant = prism.slant;
    const T slope = slant.slope_at(T(mark)), past = at.past_nearest() * (1 / Position::kOne);
    Incline<T> incline;
    incline.x = prism.run_x;
    incline.y = prism.run_y;
    incline.per_x = prism.per_x;
    incline.per_y = prism.per_y;
    T changes[Members] = {};
    auto add_overhang = [&](int offset) {
      const Crossing<T> cross = slant.template crossing<Backward>(slope, past - T(offset));
      T mass = overhang(prism.sides[0].sector, incline, prism.g, cross);
      if (prism.two_sided)
        mass -= overhang(prism.sides[1].sector, incline, prism.g, cross);
      add(lines, at.nearest() + offset - 1, {-mass, mass}, changes);
    };
    if constexpr (Steep) {
      const int further = int(abs(slope) * slant.stray + T(0.5));
      AVP_NO_UNROLL
      for (int offset = -further; offset <= further; ++offset)
        add_overhang(offset);
    } else {
      add_overhang(0);
    }
    const unsigned chosen = only_now(1u << n); // one instruction turns its bits into predicates
    AVP_UNROLL
    for (int round = 0; round <= N; ++round) {
      AVP_UNROLL
      for (int m = 0; m < Members; ++m)
        if (chosen >> round & 1)
          overhangs_[round][m] += changes[m];
    }
  }
};

} // namespace avp::AVP_TARGET
