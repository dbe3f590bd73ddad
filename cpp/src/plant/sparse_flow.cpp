// The additive Runge–Kutta pair ARK4(3)6L[2]SA of Kennedy and Carpenter (2003).
#include <algorithm>
#include <array>
#include <cmath>
#include <deque>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/flow.hpp"
#include "sdrekit/plant/function.hpp"

namespace sdrekit {
namespace {

constexpr int kAdditiveStages = 6;
using Tableau = std::array<std::array<double, kAdditiveStages>, kAdditiveStages>;

constexpr std::array<double, kAdditiveStages> kAdditiveTimes{0.0, 0.5, 0.332, 0.62, 0.85, 1.0};
constexpr Tableau kExplicitWeights{{
    {},
    {0.5},
    {13861.0 / 62500, 6889.0 / 62500},
    {-116923316275.0 / 2393684061468, -2731218467317.0 / 15368042101831,
     9408046702089.0 / 11113171139209},
    {-451086348788.0 / 2902428689909, -2682348792572.0 / 7519795681897,
     12662868775082.0 / 11960479115383, 3355817975965.0 / 11060851509271},
    {647845179188.0 / 3216320057751, 73281519250.0 / 8382639484533, 552539513391.0 / 3454668386233,
     3354512671639.0 / 8306763924573, 4040.0 / 17871},
}};
// Its last row gives the result.
constexpr double kOwnSlopeShare = 0.25;
constexpr Tableau kImplicitWeights{{
    {},
    {0.25, kOwnSlopeShare},
    {8611.0 / 62500, -1743.0 / 31250, kOwnSlopeShare},
    {5012029.0 / 34652500, -654441.0 / 2922500, 174375.0 / 388108, kOwnSlopeShare},
    {15267082809.0 / 155376265600, -71443401.0 / 120774400, 730878875.0 / 902184768,
     2285395.0 / 8070912, kOwnSlopeShare},
    {82889.0 / 524892, 0.0, 15625.0 / 83664, 69875.0 / 102672, -2260.0 / 8211, kOwnSlopeShare},
}};
constexpr std::array<double, kAdditiveStages> kCruderWeights{
    4586570599.0 / 29645900160, 0.0,
    178811875.0 / 945068544,    814220225.0 / 1159782912,
    -3700637.0 / 11593932,      61727.0 / 225920};

// The factors of so many step lengths are kept.
constexpr std::size_t kKeptLengths = 12;
// Steps that differ by round-off in the times share one factorisation.
constexpr double kSameLength = 1e-7;

/// The steps are the sample's length over powers of two, so that few factorisations serve them all.
class StiffFlow final : public Flow {
 public:
  StiffFlow(const Sparse& stiff, Mass mass, double tolerance, Rate rate)
      : Flow(stiff.rows(), tolerance, std::move(rate)),
        stiff_(stiff),
        mass_(std::move(mass)),
        implicit_(Matrix::Zero(stiff.rows(), kAdditiveStages)) {}

 private:
  /// A field that crosses zero, or starts from it, is judged by its neighbours and by where it
  /// goes. Otherwise the steps would follow the mesh's own time scale.
  void foresee(VectorIn y, VectorIn slope, double length, Vector& sizes) override {
    sizes.setZero();
    const SparseLu* factors = factors_for(length);
    if (factors == nullptr) return;
    Matrix smoothed(y.size(), 2);
    smoothed << y.cwiseAbs(), (kOwnSlopeShare * length) * slope;
    mass_.multiply(smoothed);
    factors->solve(smoothed);
    if (all_finite(smoothed)) sizes = smoothed.cwiseAbs().rowwise().maxCoeff();
  }

  double fit_step(double wanted, double done, double length) override {
    const double left = length - done;
    int exponent = 0;
    std::frexp(std::min(1.05 * wanted, 1.001 * left) / length, &exponent);
    const double step = std::ldexp(length, exponent - 1);
    return step > 0.999 * left ? left : step;
  }

  /// With the increments Zᵢ = Yᵢ − y, the whole rates Fᵢ and Gᵢ = E⁻¹DZᵢ, a stage is
  /// Zᵢ = hΣ (aᴱᵢⱼFⱼ + (aᴵᵢⱼ − aᴱᵢⱼ)Gⱼ) + γhGᵢ. So D is never multiplied, and a rest stays one.
  void take_stages(VectorIn y, double time, double step, Matrix& slopes, Vector& next,
                   Vector& error) override {
    const SparseLu* factors = factors_for(step);
    // As after an overflow, a shorter step is tried.
    if (factors == nullptr) throw NonFiniteError("the implicit step for stiff is singular");
    Vector known(y.size());
    for (int i = 1; i < kAdditiveStages; ++i) {
      known.setZero();
      for (int j = 0; j < i; ++j) {
        const double weight = kExplicitWeights[i][j];
        known +=
            step * (weight * slopes.col(j) + (kImplicitWeights[i][j] - weight) * implicit_.col(j));
      }
      mass_.multiply(next = known);
      factors->solve(next);
      implicit_.col(i) = (next - known) / (kOwnSlopeShare * step);
      find_rate(time + kAdditiveTimes[i] * step, next += y, slopes.col(i));
    }
    next = y;
    error.setZero();
    for (int j = 0; j < kAdditiveStages; ++j) {
      const double weight = kImplicitWeights.back()[j];
      next += (step * weight) * slopes.col(j);
      error += (step * (weight - kCruderWeights[j])) * slopes.col(j);
    }
    // The cruder formula does not damp stiff modes, so its error is filtered (Hairer and Wanner
    // 1996, IV.8).
    mass_.multiply(error);
    factors->solve(error);
    error = error.cwiseAbs();
    find_rate(time + step, next, slopes.col(kStages - 1));
  }

  /// Of E − γhD; null if that is singular.
  const SparseLu* factors_for(double step) {
    for (const auto& [length, factors] : kept_) {
      if (std::abs(length - step) <= kSameLength * step) return &factors;
    }
    const Sparse shifted = mass_.matrix() - (kOwnSlopeShare * step) * stiff_;
    SparseLu factors;
    if ((kept_.empty() || !factors.factor_like(kept_.back().second, shifted)) &&
        !factors.factor(shifted)) {
      return nullptr;
    }
    if (kept_.size() == kKeptLengths) kept_.pop_front();
    return &kept_.emplace_back(step, std::move(factors)).second;
  }

  Sparse stiff_;
  Mass mass_;
  Matrix implicit_;  // G
  std::deque<std::pair<double, SparseLu>> kept_;
};

}  // namespace

std::unique_ptr<Flow> make_stiff_flow(const Sparse& stiff, const std::shared_ptr<const Mass>& mass,
                                      double tolerance, Flow::Rate rate) {
  return std::make_unique<StiffFlow>(stiff, mass ? *mass : Mass(stiff.rows()), tolerance,
                                     std::move(rate));
}

}  // namespace sdrekit
