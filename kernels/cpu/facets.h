// A detector as flat parts: itself, or each column of a cylinder. Facets' records are made when
// they are needed, as there are too many to keep.
#pragma once
#include "../math/facet.h"
#include "buffer.h"
#include <memory>

namespace avp::AVP_TARGET {

AVP_INLINE Problem of_flat_parts(const Problem &p) { return p.bent ? of_facets(p) : p; }

// Calls visit(flat view, its columns, the detector column that its column 0 is).
template <class Visit>
void for_each_flat_part(const Problem &p, const View &view, Range columns, Visit &&visit) {
  if (!p.bent)
    return visit(view, columns, 0);
  for (int column = columns.begin; column < columns.end; ++column)
    visit(facet_of(p, view, column), Range{0, 1}, column);
}

// The flat parts of some columns of several views, for looking up brick after brick.
class FlatParts {
  // Facets are tested in runs. This is about the root of a clinical detector's columns.
  static constexpr int kRun = 24;

public:
  FlatParts(const Problem &p, Long views, Range columns)
      : p(p), flat_(of_flat_parts(p)), columns_(columns),
        runs_(int(divide_up(columns.size(), kRun))),
        facets_(p.bent ? new View[views * columns.size()] : nullptr),
        orderly_(p.bent ? new bool[views * runs_] : nullptr) {}

  static Long bytes_per_column(const Problem &p) { return p.bent ? sizeof(View) : 0; }

  void prepare(int slot, const View &view) {
    for (int run = 0; run < runs_ && p.bent; ++run) {
      const Range columns = run_columns(run);
      for (int column = columns.begin; column < columns.end; ++column)
        facet(slot, column) = facet_of(p, view, column);
      // Seen from outside its cylinder, a detector may fold back on itself.
      const Affine<double> left = facet(slot, columns.begin).u, right = right_of(slot, columns);
      bool orderly = true;
      for (int column = columns.begin + 1; column < columns.end; ++column) {
        const double *ray = facet(slot, column).direction[0];
        auto rate = [&](const Affine<double> &f) {
          return f.x * ray[0] + f.y * ray[1] + f.z * ray[2];
        };
        orderly &= rate(left) > 0 && rate(right) < 0;
      }
      orderly_[slot * runs_ + run] = orderly;
    }
  }

  // The flat view that a column belongs to, and its number there.
  AVP_INLINE const View &view_of(int slot, const View &view, int column) const {
    return p.bent ? facet(slot, column) : view;
  }
  AVP_INLINE int column_in_view(int column) const { return p.bent ? 0 : column; }
  AVP_INLINE const Problem &problem() const { return flat_; }

  // As for_each_flat_part, but only for those that may see the box.
  template <class Visit>
  void for_each_in_sight(int slot, const View &view, const Box &box, Visit &&visit) const {
    if (!p.bent) {
      // Sweeps leave rounding errors beside a shadow. Cut off here, they are the same in any band.
      if (in_sight(p, view, {columns_.begin - 1, columns_.end + 1}, box))
        if (const Range reached = columns_reached(view, box, columns_); !reached.empty())
          visit(view, reached, 0);
      return;
    }
    for (int run = 0; run < runs_; ++run) {
      const Range columns = run_columns(run);
      if (orderly_[slot * runs_ + run] && (box.values(facet(slot, columns.begin).u).high <= 0 ||
                                           box.values(right_of(slot, columns)).low >= 0))
        continue;
      for (int column = columns.begin; column < columns.end; ++column)
        if (in_sight(flat_, facet(slot, column), {0, 1}, box))
          visit(facet(slot, column), Range{0, 1}, column);
    }
  }

private:
  const Problem &p;
  const Problem flat_;
  const Range columns_;
  const int runs_;
  std::unique_ptr<View[]> facets_;
  std::unique_ptr<bool[]> orderly_; // whether a run lies between its outer planes

  AVP_INLINE View &facet(int slot, int column) const {
    return facets_[Long(slot) * columns_.size() + (column - columns_.begin)];
  }
  AVP_INLINE Range run_columns(int run) const {
    return columns_.within({columns_.begin + run * kRun, columns_.begin + (run + 1) * kRun});
  }
  AVP_INLINE Affine<double> right_of(int slot, Range columns) const {
    const View &last = facet(slot, columns.end - 1);
    return edge_plane<double>(last.u, last.d, 1);
  }
};

} // namespace avp::AVP_TARGET
