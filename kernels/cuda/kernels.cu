// All CUDA entry points. They are templates; the launcher names the instances that it needs.
#include "by_cell.h"
#include "by_pixel.h"
#include "near_cells.h"
#include "staging.h"
