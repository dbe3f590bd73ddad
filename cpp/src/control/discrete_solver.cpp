#include "sdrekit/control/discrete_solver.hpp"

#include "sdrekit/control/plant_check.hpp"
#include "sdrekit/dense/sampling.hpp"
#include "sdrekit/riccati/discrete.hpp"
#include "sdrekit/riccati/sequence.hpp"

namespace sdrekit {
namespace {

class DiscreteSolver final : public Solver {
 public:
  DiscreteSolver(const Plant& plant, const ControllerSettings& settings)
      : plant_(plant.checked()),
        n_(plant.states()),
        m_(plant.inputs()),
        a_(n_, n_),
        b_(n_, m_),
        q_(n_, n_),
        r_(m_, m_),
        filter_gain_(n_, m_),
        sampling_(plant.is_map ? 0 : n_, plant.is_map || plant.is_dual ? 0 : m_),
        coefficients_(n_, m_),
        equation_(coefficients_),
        check_(plant) {
    if (settings.method == Method::direct) {
      sequence_ = std::make_unique<Sequence>(equation_, settings.tolerance);
    } else {
      sequence_ = std::make_unique<Cascade>(equation_, settings.tolerance, settings.max_iterations);
    }
  }

  Outcome solve(const Point& at) override {
    Outcome outcome = check_.freeze(at, [this](const Point& point) {
      return Outcome{freeze(point) ? Status::ok : Status::no_convergence};
    });
    if (outcome.has_result()) outcome = sequence_->solve();
    if (outcome.has_result() && solution().positive < m_) outcome = {Status::indefinite_r};
    outcome = check_.judge(outcome, at, *sequence_, solution(),
                           [this](Out k) { k = solution().gain_transposed.transpose(); });
    outcome.time = Time::discrete;
    return outcome;
  }
  void reset() override {
    sequence_->reset();
    check_.reset();
  }
  [[nodiscard]] const Stats& stats() const override { return sequence_->stats(); }

  void control(VectorIn x, VectorOut u) override {
    for (Index j = 0; j < m_; ++j) u[j] = -solution().gain_transposed.col(j).dot(x);
  }
  const Vector& state_sizes() override { return equation_.state_sizes(); }

  [[nodiscard]] double cost(VectorIn x, VectorIn u) const override {
    double sum = 0.0;
    for (Index j = 0; j < n_; ++j) sum += x[j] * q_.col(j).dot(x);
    for (Index j = 0; j < m_; ++j) sum += u[j] * r_.col(j).dot(u);
    return sum;
  }
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const override {
    product(Form::nn, a_, x, rate, 1.0, 1.0);
    product(Form::nn, b_, u, rate, 1.0, 1.0);
  }
  /// Those of R + BᵀPB, since R may be singular.
  void copy_input_weights(VectorOut weights) const override {
    weights = solution().curvature.diagonal();
  }

  [[nodiscard]] Matrix gain() const override { return solution().gain_transposed.transpose(); }
  [[nodiscard]] const Matrix* p() const override { return &solution().p; }
  void copy_gain(Out k) override {
    // The filter's gain is PCᵀ(V + CPCᵀ)⁻¹. The dual K is the predictor's, which is A times that.
    if (plant_.is_dual) equation_.divide_by_curvature(solution().pb, filter_gain_);
    k = (plant_.is_dual ? filter_gain_ : solution().gain_transposed).transpose();
  }

 private:
  [[nodiscard]] const DiscreteIterate& solution() const { return equation_.solution(); }

  /// False on overflow.
  bool freeze(const Point& at) {
    if (parameters_.sees_change(at.conditions)) prepared_ = false;
    const bool was_prepared = std::exchange(prepared_, false);
    bool has_changed = false;
    const auto changes = [&](const FunctionPtr& function) {
      const bool moves = !was_prepared || function->dependence().moves();
      has_changed |= moves;
      return moves;
    };
    if (changes(plant_.a)) freeze_a(at);
    if (changes(plant_.b)) plant_.b->evaluate(at, b_);
    for (const auto& [function, value] : {std::pair{&plant_.q, &q_}, {&plant_.r, &r_}}) {
      if (!changes(*function)) continue;
      evaluate_symmetric(**function, at, *value);
      symmetrise(*value);
    }
    prepared_ = !has_changed || (plant_.is_map ? take_map() : take_sample());
    return prepared_;
  }

  /// The controller sums its integrators at the samples alone, so within one they stand still.
  void freeze_a(const Point& at) {
    plant_.a->evaluate(at, a_);
    if (plant_.is_map) return;
    summed_rows_ = plant_.sample_time * a_.bottomRows(plant_.summed_states);
    a_.bottomRows(plant_.summed_states).setZero();
  }

  bool take_map() {
    ++coefficients_.version;
    coefficients_.set_a(a_);
    coefficients_.b = b_;
    coefficients_.q = q_;
    coefficients_.r = r_;
    return true;
  }

  bool take_sample() {
    ++coefficients_.version;
    const Index held = plant_.is_dual ? 0 : m_;
    if (!sampling_.compute(a_, b_.leftCols(held), q_, r_.topLeftCorner(held, held),
                           plant_.sample_time)) {
      return false;
    }
    coefficients_.increment = sampling_.increment().leftCols(n_);
    coefficients_.increment.bottomRows(plant_.summed_states) = summed_rows_;
    coefficients_.a = coefficients_.increment;
    coefficients_.a.diagonal().array() += 1.0;
    coefficients_.q = sampling_.weight().topLeftCorner(n_, n_);
    if (plant_.is_dual) {
      // A sensor is read at an instant, with the variance of its noise's mean over a sample.
      coefficients_.b = b_;
      coefficients_.r = r_ / plant_.sample_time;
    } else {
      coefficients_.b = sampling_.increment().rightCols(m_);
      coefficients_.s = sampling_.weight().topRightCorner(n_, m_);
      coefficients_.r = sampling_.weight().bottomRightCorner(m_, m_);
    }
    return true;
  }

  Plant plant_;
  Index n_, m_;
  Matrix a_, b_, q_, r_, summed_rows_, filter_gain_;
  Sampling sampling_;
  DiscreteCoefficients coefficients_;
  DiscreteEquation equation_;
  std::unique_ptr<Sequence> sequence_;
  PlantCheck check_;
  ParameterWatch parameters_;
  bool prepared_ = false;
};

}  // namespace

std::unique_ptr<Solver> make_discrete_solver(const Plant& plant,
                                             const ControllerSettings& settings) {
  return std::make_unique<DiscreteSolver>(plant, settings);
}

}  // namespace sdrekit
