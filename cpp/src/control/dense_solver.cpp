#include "sdrekit/control/dense_solver.hpp"

#include <type_traits>

#include "sdrekit/control/plant_check.hpp"
#include "sdrekit/riccati/attenuation.hpp"
#include "sdrekit/riccati/offline_online.hpp"

namespace sdrekit {
namespace {

/// Runs one kind of `Sequence` on the frozen plant.
template <class Algorithm>
class SequenceSolver final : public DenseSolver {
 public:
  template <class... Options>
  SequenceSolver(const Plant& plant, const ControllerSettings& settings, Options... options)
      : DenseSolver(plant, settings),
        sequence_(equation(), settings.tolerance, options...),
        check_(plant) {
    if (!plant.h) return;
    attenuation_ = std::make_unique<Attenuation>(frozen().coefficients(), plant.gamma,
                                                 settings.holds_on_failure);
  }

  Outcome solve(const Point& at) override {
    if constexpr (std::is_same_v<Algorithm, OfflineOnline>) {
      if (parameters_.sees_change(at.conditions)) sequence_.forget_expansion();
      if (!sequence_.is_expanded()) {
        Outcome offline = freeze({Vector::Zero(at.x.size()), at.conditions});
        if (offline.has_result()) offline = sequence_.expand();
        if (!offline.has_result()) return offline;
      }
    }
    Outcome outcome = check_.freeze(at, [this](const Point& point) { return freeze(point); });
    if (!outcome.has_result()) return outcome;
    outcome = sequence_.solve();
    if (attenuation_) outcome = attenuation_->judge(outcome, solution());
    return check_.judge(outcome, at, sequence_, solution(), [this](Out k) { copy_gain(k); });
  }
  void reset() override {
    sequence_.reset();
    check_.reset();
    if (attenuation_) attenuation_->reset();
  }
  [[nodiscard]] const Stats& stats() const override { return sequence_.stats(); }

 private:
  Algorithm sequence_;
  PlantCheck check_;
  std::unique_ptr<Attenuation> attenuation_;
  ParameterWatch parameters_;
};

}  // namespace

DenseSolver::DenseSolver(const Plant& plant, const ControllerSettings& settings)
    : frozen_(plant),
      equation_(frozen_.coefficients(), settings.method == Method::newton_kleinman,
                settings.cold_start),
      projected_(plant.inputs()) {}

void DenseSolver::control(VectorIn x, VectorOut u) {
  const Matrix& pf = solution().pf;
  for (Index j = 0; j < projected_.size(); ++j) projected_[j] = -pf.col(j).dot(x);
  u.setZero();
  frozen_.coefficients().root_inverse_r().add_product(projected_, u);
}

double DenseSolver::cost(VectorIn x, VectorIn u) const {
  return frozen_.coefficients().q().quadratic_form(x) + frozen_.r().quadratic_form(u);
}

void DenseSolver::add_rate(VectorIn x, VectorIn u, VectorOut rate) const {
  frozen_.coefficients().a().add_product(x, rate);
  frozen_.b().add_product(u, rate);
}

std::unique_ptr<Solver> make_cascade_solver(const Plant& plant,
                                            const ControllerSettings& settings) {
  return std::make_unique<SequenceSolver<Cascade>>(plant, settings, settings.max_iterations);
}

std::unique_ptr<Solver> make_direct_solver(const Plant& plant, const ControllerSettings& settings) {
  return std::make_unique<SequenceSolver<Sequence>>(plant, settings);
}

std::unique_ptr<Solver> make_offline_online_solver(const Plant& plant,
                                                   const ControllerSettings& settings) {
  return std::make_unique<SequenceSolver<OfflineOnline>>(plant, settings);
}

}  // namespace sdrekit
