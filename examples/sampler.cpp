// MALA in C++, with a thread and an accumulator for each chain.
//
//     MHCV=$(python -c "import mhcv; print(mhcv.get_include())")     # or a copy of csrc/
//     cc -O2 -c "$MHCV"/*.c
//     c++ -O2 -std=c++17 -pthread -I"$MHCV" sampler.cpp *.o -o sampler
//
// Coordinate j is the log of a Gamma(shape[j]) variable, so its mean is digamma(shape[j]).
#include <array>
#include <cmath>
#include <cstdio>
#include <future>
#include <memory>
#include <random>
#include <stdexcept>
#include <vector>

#include "mhcv.h"

namespace {

constexpr std::size_t dim = 3;
constexpr unsigned chains = 4, draws = 25000;
using Point = std::array<double, dim>;
using Matrix = std::array<double, dim * dim>;
using Accumulator = std::unique_ptr<mhcv_accumulator, decltype(&mhcv_accumulator_free)>;

constexpr Point shape{10, 20, 40};

void check(mhcv_status status)
{
    if (status != MHCV_OK)
        throw std::runtime_error(mhcv_status_message(status));
}

double log_density(const Point &x, Point &gradient)
{
    double sum = 0;
    for (std::size_t j = 0; j < dim; j++) {
        sum += shape[j] * x[j] - std::exp(x[j]);
        gradient[j] = shape[j] - std::exp(x[j]);
    }
    return sum;
}

Accumulator run_chain(unsigned seed)
{
    // The Laplace approximation, and a proposal of the same shape.
    Point mode, variance;
    Matrix cov{}, proposal_cov{};
    for (std::size_t j = 0; j < dim; j++) {
        mode[j] = std::log(shape[j]);
        cov[j * dim + j] = 1 / shape[j];
        proposal_cov[j * dim + j] = variance[j] = 1.5 / shape[j];
    }
    mhcv_accumulator *handle;
    check(mhcv_accumulator_create(&handle, MHCV_POISSON, MHCV_MALA, dim, proposal_cov.data(),
                                  mode.data(), cov.data()));
    Accumulator accumulator(handle, mhcv_accumulator_free);

    std::mt19937_64 random(seed);
    std::normal_distribution<> normal;
    std::exponential_distribution<> exponential;
    Point x = mode, y, gradient_x, gradient_y;
    double at_x = log_density(x, gradient_x);
    for (unsigned i = 0; i < draws; i++) {
        for (std::size_t j = 0; j < dim; j++)
            y[j] = x[j] + variance[j] * gradient_x[j] / 2 + std::sqrt(variance[j]) * normal(random);
        const double at_y = log_density(y, gradient_y);
        double log_ratio = at_y - at_x;
        for (std::size_t j = 0; j < dim; j++) {
            const double forward = y[j] - x[j] - variance[j] * gradient_x[j] / 2;
            const double back = x[j] - y[j] - variance[j] * gradient_y[j] / 2;
            log_ratio += (forward * forward - back * back) / (2 * variance[j]);
        }
        check(mhcv_accumulator_push(handle, x.data(), y.data(), log_ratio, gradient_x.data()));
        if (-exponential(random) < log_ratio) {
            x = y;
            gradient_x = gradient_y;
            at_x = at_y;
        }
    }
    return accumulator;
}

} // namespace

int main()
{
    check(mhcv_check_version(MHCV_VERSION));
    std::vector<std::future<Accumulator>> others;
    for (unsigned seed = 1; seed < chains; seed++)
        others.push_back(std::async(std::launch::async, run_chain, seed));
    const Accumulator all = run_chain(0);
    for (auto &other : others)
        check(mhcv_accumulator_merge(all.get(), other.get().get()));

    Point mean, mcse, plain_mean, plain_mcse;
    check(mhcv_accumulator_read(all.get(), mean.data(), mcse.data()));
    check(mhcv_accumulator_read_plain(all.get(), plain_mean.data(), plain_mcse.data()));
    std::printf("%10s %10s %10s %10s\n", "mean", "mcse", "plain_mean", "plain_mcse");
    for (std::size_t j = 0; j < dim; j++)
        std::printf("%10.7f %10.3e %10.7f %10.3e\n", mean[j], mcse[j], plain_mean[j], plain_mcse[j]);
}
