#include "sdrekit/riccati/large/adi.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/schur.hpp"
#include "sdrekit/riccati/large/sign_pattern.hpp"

namespace sdrekit {
namespace {

// The model that the shifts are chosen on has so many recent solutions, and serves so many steps.
constexpr std::size_t kRecent = 14, kPlannedSteps = 6;
// A plan also ends when it leaves this share of the residual's square.
constexpr double kPlannedDepth = 0.01;
// The cost of a step that needs a factorisation, and of a complex one, over that of a plain step.
constexpr double kFactorCost = 2.5, kComplexCost = 1.5;
// Steps without convergence. A barely damped plant needs about one for each mode that matters.
constexpr int kPatience = 600;
constexpr double kDiverged = 1e6;
// The slowest mode has had at least this share of some residual.
constexpr double kSlowShare = 0.2;
// A shift stays this far from the pole that it mirrors, which may be an eigenvalue of T as well.
constexpr double kDetuning = 1.01;
// A shift is made real if its imaginary part is below this fraction of its real part.
constexpr double kLeastImaginary = 0.1;

/// [Re, Im; −Im, Re] from [Re, Im]: complex matrices multiply as these real ones do.
Matrix real_form(In parts) {
  const Index half = parts.cols() / 2;
  Matrix form(2 * parts.rows(), parts.cols());
  form << parts, -parts.rightCols(half), parts.leftCols(half);
  return form;
}

/// Y with SᵀY + YS = M, for the real form S of σI. The part of M that is the real form of a
/// Hermitian matrix is divided by 2·Re σ, and the rest by 2σ.
Matrix solve_for_pair(const Matrix& m, Complex shift) {
  const Index p = m.rows() / 2;
  Matrix hermitian(p, 2 * p), rest(p, 2 * p);
  hermitian << m.topLeftCorner(p, p) + m.bottomRightCorner(p, p),
      m.topRightCorner(p, p) - m.bottomLeftCorner(p, p);
  const Matrix first = m.topLeftCorner(p, p) - m.bottomRightCorner(p, p),
               second = m.topRightCorner(p, p) + m.bottomLeftCorner(p, p);
  const Complex inverse = 0.25 / shift;
  rest << inverse.real() * first - inverse.imag() * second,
      inverse.real() * second + inverse.imag() * first;
  Matrix y = real_form(rest);
  y.bottomRows(p) *= -1.0;
  return y + real_form(hermitian) / (4.0 * shift.real());
}

/// L⁻ᵀ for Y = LLᵀ, by Cholesky's method. False unless Y is positive definite.
bool invert_root(Matrix y, Matrix& inverse) {
  const Index n = y.rows();
  inverse.setIdentity(n, n);
  for (Index j = 0; j < n; ++j) {
    if (!(y(j, j) > 0.0)) return false;
    for (Index k = j + 1; k < n; ++k) {
      const double multiple = y(k, j) / y(j, j);
      y.col(k) -= multiple * y.col(j);
      inverse.col(k) -= multiple * inverse.col(j);
    }
    inverse.col(j) /= std::sqrt(y(j, j));
  }
  return true;
}

/// ‖(Tᵀ − σ)⁻¹r‖, for the T of a real Schur form.
double response_at(In t, Complex shift, VectorIn r) {
  const Index n = r.size();
  Matrix y(n, 2);
  for (Index i = 0; i < n; ++i) {
    const auto rest = [&](Index j) {
      const auto above = t.col(j).head(i);
      return Complex(r[j] - above.dot(y.col(0).head(i)), -above.dot(y.col(1).head(i)));
    };
    const auto store = [&](Index j, Complex value) { y.row(j) << value.real(), value.imag(); };
    const Complex first = rest(i), pivot = t(i, i) - shift;
    if (i + 1 == n || t(i + 1, i) == 0.0) {
      store(i, first / pivot);
      continue;
    }
    const Complex second = rest(i + 1), determinant = pivot * pivot - t(i + 1, i) * t(i, i + 1);
    store(i, (pivot * first - t(i + 1, i) * second) / determinant);
    store(i + 1, (pivot * second - t(i, i + 1) * first) / determinant);
    ++i;
  }
  return frobenius(y);
}

/// A pole of the projected loop, mirrored, and the square of the residual's part along it.
struct Mode {
  Complex shift;
  double energy;

  [[nodiscard]] double energy_after(Complex step) const {
    const auto kept = [&](Complex s) {
      return std::norm(shift - s) / std::norm(shift + std::conj(s));
    };
    return energy * kept(step) * (step.imag() == 0.0 ? 1.0 : kept(std::conj(step)));
  }
};

}  // namespace

Adi::Adi(ScaledPlant& plant, Matrix residual, Matrix gain, Vector signs, double staleness)
    : plant_(plant),
      residual_(std::move(residual)),
      gain_(std::move(gain)),
      signs_(std::move(signs)),
      mix_(generic_vector(residual_.cols())),
      staleness_(staleness) {
  mix_ += mix_.cwiseSign();
  support_ = find_upstream(plant.equation().a, plant.equation().mass,
                           side_by_side(residual_, gain_).cwiseAbs().rowwise().sum());
}

/// The loop is projected on the recent solutions. Each of its poles, mirrored, is a candidate, and
/// so is each shift that has factors. The choice minimises the projected residual (Kürschner 2019).
void Adi::plan(VectorIn weights) {
  Matrix block(weights.size(), recent_.size() + 1), basis(weights.size(), 0);
  block.col(0) = times(Form::nn, residual_, mix_).cwiseProduct(weights);
  for (Index k = 1; k < block.cols(); ++k) block.col(k) = recent_[k - 1].cwiseProduct(weights);
  const Index order = extend_basis(basis, 0, std::move(block));
  const Matrix plain = basis.leftCols(order).array().colwise() / weights.array();
  Matrix images = plant_.apply(plain);
  images -= times(Form::nn, gain_, times(Form::tn, plant_.inputs(), plain));
  images.array().colwise() *= weights.array();
  Schur schur(std::max<Index>(order, 1));
  if (order > 0) schur.input() = times(Form::tn, images, basis.leftCols(order));
  if (order == 0 || !schur.compute()) return;

  ShiftedInverses& pool = plant_.inverses();
  struct Candidate {
    Complex shift;
    Index place;  // −1 outside the pool
  };
  std::vector<Candidate> candidates;
  candidates.reserve(pool.size() + order);
  for (Index place = 0; place < pool.size(); ++place)
    candidates.push_back({pool.shift(place), place});
  std::vector<Mode> modes;
  double energy = 0.0;
  for (Index i = 0; i < order; ++i) {
    const Complex pole = schur.eigenvalue(i);
    if (pole.imag() < 0.0) continue;
    const double decay = std::max(std::abs(pole.real()), plant_.least_rate()),
                 offset = 1e-3 * decay;
    const double part =
        offset * response_at(schur.t(), pole + offset, schur.u().row(0).transpose());
    modes.push_back({{decay, pole.imag()}, part * part});
    energy += part * part;
    const double frequency = pole.imag() > kLeastImaginary * decay ? pole.imag() : 0.0;
    candidates.push_back({{kDetuning * decay, frequency}, -1});
  }

  const double enough = kPlannedDepth * energy;
  while (planned_.size() < std::min(kPlannedSteps, 1 + recent_.size() / 2) && energy > enough) {
    Candidate* best = nullptr;
    double best_yield = -kInfinity, best_energy = energy;
    for (Candidate& candidate : candidates) {
      const bool is_ready = candidate.place >= 0 && pool.staleness(candidate.place) <= staleness_;
      const double cost =
          (is_ready ? 1.0 : kFactorCost) * (candidate.shift.imag() == 0.0 ? 1.0 : kComplexCost);
      double left = 0.0;
      for (const Mode& mode : modes) left += mode.energy_after(candidate.shift);
      const double yield = std::log(energy / left) / cost;
      if (yield > best_yield)
        std::tie(best, best_yield, best_energy) = std::tuple(&candidate, yield, left);
    }
    if (best == nullptr) return;
    energy = best_energy;
    for (Mode& mode : modes) mode.energy = mode.energy_after(best->shift);
    const bool is_new = best->place < 0;
    planned_.push_back(is_new ? pool.add(best->shift, false) : best->place);
    if (is_new) best->place = planned_.back();
  }
}

/// (T − KFᵀ − σ)⁻¹R, by Woodbury's identity: with S = (T − σ)⁻¹, it is SR + SK(I − FᵀSK)⁻¹FᵀSR.
Matrix Adi::solve_loop(Index place) {
  const Index p = residual_.cols(), m = gain_.cols();
  Matrix both = plant_.invert(place, side_by_side(residual_, gain_), staleness_);
  both.array().colwise() *= support_.array();
  const double staleness = plant_.inverses().staleness(place);
  surviving_share_ *= (1.0 - staleness) / (1.0 + staleness);
  const bool is_complex = both.cols() > p + m;
  const auto pick = [&](Index first, Index count) -> Matrix {
    if (!is_complex) return both.middleCols(first, count);
    return side_by_side(both.middleCols(first, count), both.middleCols(p + m + first, count));
  };
  const auto through_inputs = [&](In parts) {
    const Matrix seen = times(Form::tn, plant_.inputs(), parts);
    return is_complex ? real_form(seen) : seen;
  };
  const Matrix open = pick(0, p), response = pick(p, m);
  Matrix loop = -through_inputs(response);
  loop.diagonal().array() += 1.0;
  if (!Inverter(loop.rows()).invert(loop)) loop.setConstant(kInfinity);
  return open + times(Form::nn, response, times(Form::nn, loop, through_inputs(open)));
}

/// With V the solution, S the real form of σI and H = [I, 0], X grows by VY⁻¹Vᵀ and R by VY⁻¹Hᵀ,
/// where SᵀY + YS = HᵀH + VᵀFJFᵀV.
Result Adi::step(VectorIn weights) {
  if (planned_.empty()) plan(weights);
  if (planned_.empty()) plan_ladder();
  const Index place = planned_.front(), p = residual_.cols();
  planned_.pop_front();
  const Matrix v = solve_loop(place);
  const Complex shift = plant_.inverses().shift(place);
  shifts_.push_back(shift);
  for (Index first = 0; first < v.cols(); first += p) {
    recent_.push_front(times(Form::nn, v.middleCols(first, p), mix_));
  }
  if (recent_.size() > kRecent) recent_.resize(kRecent);

  const Matrix reach = times(Form::tn, v, plant_.inputs()),
               signed_reach = reach * signs_.asDiagonal();
  Matrix y = times(Form::nt, signed_reach, reach), root;
  y.diagonal().head(p).array() += 1.0;
  y = v.cols() > p ? solve_for_pair(y, shift) : y / (2.0 * shift.real());
  if (!all_finite(y)) return Failure::no_convergence;
  // X rises to the solution from below, so it passes through infinity only if there is none.
  if (!invert_root(y, root))
    return signs_.minCoeff() < 0.0 ? Failure::gamma_too_small : Failure::no_convergence;
  columns_ = times(Form::nn, v, root);
  residual_ += times(Form::nn, columns_, root.topRows(p).transpose());
  gain_ += times(Form::nn, columns_, times(Form::tn, root, signed_reach));
  return {};
}

void Adi::pass_low(Index place) {
  residual_ = plant_.inverses().shift(place).real() * solve_loop(place);
}

double Adi::sharpness() const {
  std::vector<double> ratios{1.0};
  for (const Complex shift : shifts_) ratios.push_back(std::abs(shift) / shift.real());
  std::sort(ratios.begin(), ratios.end());
  return ratios[ratios.size() * 9 / 10];
}

void Convergence::record(double residual, double growth) {
  records_.emplace_back(residual, growth);
  double later = 0.0;
  for (auto step = records_.rbegin(); step != records_.rend(); ++step) {
    later += step->second;
    slowest_decay_ = std::min(slowest_decay_, kSlowShare * step->first / (2.0 * later));
  }
}

bool Convergence::goes_on(double error) {
  if (error < 0.5 * best_) std::tie(best_, best_step_) = std::pair(error, steps_);
  // A third of the way, it must be able to finish at twice the pace that it has had. A
  // residual that has grown is that of an unstable mode, and falls at once when the mode is held.
  if (steps_ == most_steps_ / 10) early_ = best_;
  const bool is_hopeless = steps_ == most_steps_ / 3 && error < kDiverged * best_ &&
                           best_ * std::pow(best_ / early_, 6.0) > 1.0;
  ++steps_;
  return steps_ <= most_steps_ && steps_ - best_step_ <= kPatience && !is_hopeless;
}

}  // namespace sdrekit
