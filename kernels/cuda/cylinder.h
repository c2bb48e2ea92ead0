// Turns cylindrical detectors into flat views, one for each column.
#pragma once
#include "../math/facet.h"
#include "launch.h"

namespace avp::AVP_TARGET {

template <class T>
AVP_KERNEL make_facets(Problem p, Layout layout, const View *leaders, const Member *members,
                       View *facets, Member *facets_members) {
  const int facet = layout.block() * kThreads + threadIdx.x;
  const int family = facet / int(p.columns), column = facet % int(p.columns);
  if (family >= p.views)
    return;
  facets[facet] = facet_of(p, leaders[family], column);
  for (int turn = 0; turn < layout.turns; ++turn) {
    Member member = members[family * layout.turns + turn];
    member.first_column += member.column_step * column;
    facets_members[facet * layout.turns + turn] = member;
  }
}

} // namespace avp::AVP_TARGET
