#include "mean_acceptance.h"
#include "ncx2_quantile.h"

static void ncx2_array(mhcv_ncx2_form form, size_t size, const mhcv_strided arguments[3],
                       double *out)
{
    ncx2_block b;
    ncx2_memo memo;
    ncx2_forget(&memo);
    for (size_t start = 0; start < size; start += NCX2_BLOCK) {
        const size_t n = size - start < NCX2_BLOCK ? size - start : NCX2_BLOCK;
        ncx2_read(arguments[0], start, n, b.x);
        ncx2_read(arguments[1], start, n, b.df);
        ncx2_read(arguments[2], start, n, b.nc);
        if (form == MHCV_NCX2_PPF || form == MHCV_NCX2_ISF) {
            ncx2_quantiles(&b, form == MHCV_NCX2_ISF, n, &memo, out + start);
            continue;
        }
        ncx2_measure(&b, n);
        ncx2_evaluate(&b, form == MHCV_NCX2_PDF || form == MHCV_NCX2_LOGPDF, n, &memo);
        for (size_t i = 0; i < n; i += MHCV_LANES)
            vec_store_partial(out + start + i, n - i, ncx2_in_form(form, ncx2_tail_at(&b, i)));
    }
}

MHCV_DEFINE_KERNELS(special) = {.ncx2 = ncx2_array, .mean_acceptance = acceptance_array};
