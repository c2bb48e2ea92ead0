// Bicubic interpolation of a tilted or cylindrical detector onto an upright one, for filtered back
// projection. astra_volproj/_backends/resampling.py mirrors the records.
#pragma once
#include "lanes.h"
#include "records.h"

namespace avp {

// In the real detector's pixels from its middle: along its rows, its columns, and inwards.
struct UprightRays {
  double start[3], way[3]; // of the ray to the upright detector's middle
  double across[3], up[3]; // from one upright pixel to the next
  double radius;           // of a cylinder, or else 0
};

// Some rows of a detector, in an array of (items, rows, views, columns).
struct DetectorRows {
  Long all_rows, first_row;
  Long counts[4], strides[4];
};

struct Resampling {
  DetectorRows real, upright;
  Long divergent;
};

} // namespace avp

namespace avp::AVP_TARGET {

struct DetectorPlace {
  double row, column;
};

// Where an upright pixel's ray meets the real detector, or the nearest place on it.
AVP_INLINE DetectorPlace real_place(const Resampling &r, const UprightRays &rays, double row,
                                    double column) {
  const double across = column - 0.5 * (r.upright.counts[3] - 1);
  const double up = row - 0.5 * (r.upright.all_rows - 1);
  double start[3], way[3];
  for (int axis = 0; axis < 3; ++axis) {
    const double step = across * rays.across[axis] + up * rays.up[axis];
    start[axis] = rays.start[axis] + (r.divergent ? 0 : step);
    way[axis] = rays.way[axis] + (r.divergent ? step : 0);
  }
  double length, sideways;
  if (const double radius = rays.radius; radius == 0) {
    // A ray that misses the plane is sent far out.
    length = -start[2] / min(way[2], -1e-9 * (abs(way[0]) + abs(way[1]) + abs(way[2])));
    sideways = start[0] + length * way[0];
  } else {
    // Where it leaves the cylinder that touches the plane in its middle.
    const double square = way[0] * way[0] + way[2] * way[2];
    const double slope = start[0] * way[0] + (start[2] - radius) * way[2];
    const double outside = start[0] * start[0] + start[2] * (start[2] - 2 * radius);
    length = (sqrt(max(slope * slope - square * outside, 0.0)) - slope) / square;
    const double depth = radius - (start[2] + length * way[2]);
    sideways = radius * AVP_BUILTIN(atan2)(start[0] + length * way[0], depth);
  }
  auto onto = [](double place, Long count) {
    return clamp(place + 0.5 * (count - 1), 0.0, double(count - 1));
  };
  return {onto(start[1] + length * way[1], r.real.all_rows), onto(sideways, r.real.counts[3])};
}

// The taps of Keys's cubic, which passes through the samples and blurs far less than a line.
template <class T> struct CubicTaps {
  Long offsets[4];
  T weights[4];

  AVP_INLINE CubicTaps(double place, Long count, Long stride) {
    const int whole = int(place + 2) - 2; // rounds down, also just before the first sample
    const T t = T(place - whole), s = 1 - t, edge = T(-0.5) * s * t;
    weights[0] = edge * s;
    weights[1] = s + edge * (3 * t - 2);
    weights[2] = t + edge * (3 * s - 2);
    weights[3] = edge * t;
    AVP_UNROLL
    for (int tap = 0; tap < 4; ++tap)
      offsets[tap] = min(max(whole + tap - 1, 0), int(count) - 1) * stride;
  }
};

// Sets one upright pixel of all items; or, transposed, calls add(real pixel, its share).
template <bool Transposed, class T, class Add>
AVP_INLINE void resample_pixel(const Resampling &r, const UprightRays *views, Long row, Long view,
                               Long column, T *real, T *upright, Add &&add) {
  const DetectorPlace place = real_place(r, views[view], r.upright.first_row + row, column);
  const CubicTaps<T> rows(place.row - r.real.first_row, r.real.counts[1], r.real.strides[1]);
  const CubicTaps<T> columns(place.column, r.real.counts[3], r.real.strides[3]);
  const Long *strides = r.upright.strides;
  real += view * r.real.strides[2];
  upright += row * strides[1] + view * strides[2] + column * strides[3];
  AVP_NO_UNROLL
  for (Long item = 0; item < r.real.counts[0]; ++item) {
    T *pixels = real + item * r.real.strides[0], &own = upright[item * strides[0]];
    T sum = 0;
    AVP_UNROLL
    for (int i = 0; i < 4; ++i) {
      T of_row = Transposed ? rows.weights[i] * own : 0;
      AVP_UNROLL
      for (int j = 0; j < 4; ++j) {
        T &pixel = pixels[rows.offsets[i] + columns.offsets[j]];
        if (Transposed)
          add(pixel, columns.weights[j] * of_row);
        else
          of_row += columns.weights[j] * pixel;
      }
      sum += rows.weights[i] * of_row;
    }
    if (!Transposed)
      own = sum;
  }
}

} // namespace avp::AVP_TARGET
