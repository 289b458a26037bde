/* Everything that is compiled once; isa_*.c compile the vector kernels for each instruction set.
 * The folders' sources are gathered here so that the .c files beside mhcv.h are the whole library. */

#include "vector/isa.c"

#include "special/special.c"
#include "special/tilt.c"

#include "controls/checks.c"
#include "controls/least_squares.c"
#include "controls/matrix.c"
#include "controls/paper/paper.c"
#include "controls/paper/paper_plan.c"
#include "controls/paper/paper_table.c"
#include "controls/paper/pg_hat.c"
#include "controls/poisson/poisson.c"
#include "controls/poisson/poisson_solution.c"
#include "controls/rows.c"

#include "accumulator/accumulator.c"
#include "accumulator/accumulator_bytes.c"
#include "accumulator/accumulator_push.c"
#include "accumulator/accumulator_read.c"
#include "accumulator/batch_error.c"
#include "accumulator/batches.c"
#include "accumulator/proposal_audit.c"
#include "accumulator/stein_accumulator.c"
#include "accumulator/stein_bytes.c"
#include "accumulator/stein_fit.c"
#include "accumulator/stein_read.c"
#include "accumulator/stein_unseen.c"

#include "recorder/recorder.c"
