// All CUDA entry points. They are templates; the launcher names the instances that it needs.
#include "cylinder.h"
#include "flat.h"
#include "joseph.h"
#include "lines.h"
#include "near_cells.h"
#include "staging.h"
#include "tilted.h"
#include "upright.h"
