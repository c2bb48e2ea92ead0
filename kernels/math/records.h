// What Python hands to the kernels. astra_volproj/_geometry/records.py mirrors these layouts.
// Points are in cell units: cell (i, j, k) is the unit cube with that corner.
#pragma once

namespace avp {

using Long = long long;

template <class V> struct Affine {
  V x, y, z, c;
};

// A point p falls on detector column u(p) / d(p) and row v(p) / d(p); pixel edges are whole
// numbers. The depth d is 1 for parallel beams. In 2D everything falls on row 1/2.
struct View {
  Affine<double> u, v, d;
  double source[3];
  // The ray of detector point (s, t) is origin + l * direction for l >= start, where both
  // vectors are [0] + s * [1] + t * [2].
  double origin[3][3], direction[3][3], start;
  double gain;       // of every weight of the view
  double along[2];   // upright views: the way in which row planes slope, with |x| + |y| = 1
  double near_depth; // cells at a smaller depth are in the near box, or out of sight
  Long near_box[3][2];
  Long index; // among the views of the projections
  // A cylindrical detector has the record of the plane that touches its middle, and these:
  double bend;      // the angle from one column to the next
  double inward[3]; // a column's width towards the cylinder's axis, as changes of u, v and d
  // For the Joseph model:
  Long march;       // the axis that rays step along, or -1 if each pixel picks its own
  double half_cell; // in the unit of `direction`
  double back_gain; // of the back projection, for a cell at depth 1
};

enum Kind { kFlat, kUpright, kTilted, kLines, kJoseph, kLeaning };

// Views of one kind, with the arrays' strides in elements.
struct Problem {
  Long cells[3], cell_stride[3], first_cell;
  Long rows, columns, views;
  Long row_stride, column_stride, view_stride;
  Long kind, dimensions;
  Long divergent;
  Long bent;      // whether the detectors are cylinders
  Long power;     // the depth factor is d to the minus this power
  Long lengths;   // whether the gain includes the length of the pixel's direction vector
  Long rays;      // per pixel edge, for the line and Joseph models
  double edge[3]; // of a cell, for that length
};

// The members of a family are numbered by batch item, and then by turn.
struct Pattern {
  Long volume_stride, projection_stride; // from item to item, in the caller's arrays
  int members, turns;
  unsigned turn_codes; // four bits each
  int side_by_side;    // members whose values are interleaved in the kernels' copies
};

// Where a member's pixels are in the caller's projections.
struct Member {
  int view, first_column;
  int column_step; // -1 if it is mirrored, and 0 if the family has no such member
};

} // namespace avp
