// The symmetries of the grid. A member of a family sees in cell turned(c) what its leader sees in
// c.
#pragma once
#include "view.h"

namespace avp::AVP_TARGET {

// A turn first swaps x and y, if at all, and then flips.
enum Turn { kFlipX = 1, kFlipY = 2, kSwap = 4 };

AVP_INLINE int turn_at(const Pattern &pattern, int member) {
  return pattern.turn_codes >> 4 * (member % pattern.turns) & 7;
}

// A column of cells.
struct Site {
  int x, y;
};

AVP_INLINE Site turned(const Problem &p, int turn, Site site) {
  int x = turn & kSwap ? site.y : site.x;
  int y = turn & kSwap ? site.x : site.y;
  return {turn & kFlipX ? int(p.cells[0]) - 1 - x : x, turn & kFlipY ? int(p.cells[1]) - 1 - y : y};
}

AVP_INLINE Box turned(const Problem &p, int turn, const Box &box) {
  Site a = turned(p, turn, Site{box.x.begin, box.y.begin});
  Site b = turned(p, turn, Site{box.x.end - 1, box.y.end - 1});
  return {{min(a.x, b.x), max(a.x, b.x) + 1}, {min(a.y, b.y), max(a.y, b.y) + 1}, box.z};
}

} // namespace avp::AVP_TARGET
