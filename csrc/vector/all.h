/* Every family of vector kernels. They share one translation unit for each instruction set. */
#include "special_kernels.h"
#include "density_kernels.h"
#include "paper_kernels.h"
#include "poisson_kernels.h"
#include "polynomial_kernels.h"
#include "stein_kernels.h"
