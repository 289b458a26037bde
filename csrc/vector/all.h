/* Every family of vector kernels. They share one translation unit for each instruction set. */
#include "special_kernels.h"
#include "density_kernels.h"
#include "control_kernels.h"
