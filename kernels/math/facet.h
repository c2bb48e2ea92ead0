// Completes view records: which cells are near the source, and the flat facets of a cylinder.
#pragma once
#include "view.h"

namespace avp::AVP_TARGET {

// A cell is near if its depth varies by more than this share either way. Beyond that, the expansion
// of the depth factor would be off by more than 1%.
constexpr double kNearShare = 0.06;

// Sets the near depth of a divergent view, and a box around the near cells that it sees.
AVP_INLINE void mark_near_cells(const Problem &p, View &view) {
  const double half_depth = half_spread(view.d), limit = half_depth / kNearShare;
  // The margin keeps rounding from hiding a cell that is just outside the near box.
  view.near_depth = 0.99 * limit;
  Interval<double> reach[3] = {};
  for (int corner = 0; corner < 4; ++corner) {
    const double column = corner & 1 ? p.columns : 0, row = corner & 2 ? p.rows : 0;
    double ray[3];
    for (int axis = 0; axis < 3; ++axis)
      ray[axis] = view.direction[0][axis] + column * view.direction[1][axis] +
                  row * view.direction[2][axis];
    const double length =
        (limit + half_depth) / (ray[0] * view.d.x + ray[1] * view.d.y + ray[2] * view.d.z);
    for (int axis = 0; axis < 3; ++axis)
      reach[axis] = {min(reach[axis].low, length * ray[axis]),
                     max(reach[axis].high, length * ray[axis])};
  }
  auto side = [&](int axis) {
    const double at = view.source[axis], rounding = 1e-6;
    return covering(at + reach[axis].low - rounding, at + reach[axis].high + rounding,
                    {0, int(p.cells[axis])});
  };
  const Box box{side(0), side(1), side(2)};
  const bool occupied = !box.empty() && whole_volume(p).values(view.d).low + half_depth < limit;
  const Range sides[3] = {box.x, box.y, box.z};
  for (int axis = 0; axis < 3; ++axis) {
    view.near_box[axis][0] = occupied ? sides[axis].begin : 0;
    view.near_box[axis][1] = occupied ? sides[axis].end : 0;
  }
}

// The problem whose views are single facets.
AVP_INLINE Problem of_facets(Problem p) {
  p.columns = 1;
  p.bent = 0;
  return p;
}

// One column of a cylindrical detector, as a flat view. Its edges lie on the cylinder.
AVP_INLINE View facet_of(const Problem &p, const View &whole, int column) {
  // A point of the detector, as the (u, v, d) that the touching plane gives it.
  struct Point {
    double u, v, d;
  };
  auto displaced = [&](double across, double sag) {
    return Point{across + sag * whole.inward[0], sag * whole.inward[1], sag * whole.inward[2]};
  };
  // Half angles, so that a very large radius loses no digits.
  const double bend = whole.bend, left = (column - 0.5 * p.columns) * bend;
  const double half_sine = AVP_BUILTIN(sin)(left / 2), middle = left + bend / 2;
  const double chord = 2 * AVP_BUILTIN(sin)(bend / 2) / bend;
  const Point shift =
      displaced(0.5 * p.columns + AVP_BUILTIN(sin)(left) / bend, 2 * half_sine * half_sine / bend);
  const Point corner{shift.u, shift.v, 1 + shift.d};
  const Point step = displaced(chord * AVP_BUILTIN(cos)(middle), chord * AVP_BUILTIN(sin)(middle));

  // The facet's own coordinates solve (u, v, d) = d' corner + u' step + v' (0, 1, 0).
  const double per_area = 1 / (step.u * corner.d - step.d * corner.u);
  auto mixed = [](double a, const Affine<double> &f, double b, const Affine<double> &g) {
    return Affine<double>{a * f.x + b * g.x, a * f.y + b * g.y, a * f.z + b * g.z,
                          a * f.c + b * g.c};
  };
  View facet = whole;
  facet.u = mixed(corner.d * per_area, whole.u, -corner.u * per_area, whole.d);
  facet.d = mixed(step.u * per_area, whole.d, -step.d * per_area, whole.u);
  facet.v = mixed(1, whole.v, -1, mixed(corner.v, facet.d, step.v, facet.u));
  for (int axis = 0; axis < 3; ++axis) {
    auto change = [&](const double (&vectors)[3][3], double per_depth, const Point &by) {
      return by.d * per_depth + by.u * vectors[1][axis] + by.v * vectors[2][axis];
    };
    const double ray = whole.direction[0][axis];
    facet.direction[0][axis] += change(whole.direction, ray, shift);
    facet.direction[1][axis] = change(whole.direction, ray, step);
    const double way = whole.origin[0][axis] - whole.source[axis];
    facet.origin[0][axis] += change(whole.origin, way, shift);
    facet.origin[1][axis] = change(whole.origin, way, step);
  }
  if (p.lengths && !p.rays)
    facet.gain *= abs(per_area);
  mark_near_cells(of_facets(p), facet);
  if (p.kind == kUpright) {
    facet.along[0] = facet.d.x / (abs(facet.d.x) + abs(facet.d.y));
    facet.along[1] = facet.d.y / (abs(facet.d.x) + abs(facet.d.y));
    facet.near_box[2][0] = 0;
    facet.near_box[2][1] = p.cells[2];
  }
  return facet;
}

} // namespace avp::AVP_TARGET
