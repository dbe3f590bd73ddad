// The transforms from continuous time to samples.
#include "sdrekit/dense/sampling.hpp"
#include "sdrekit/lq/problem.hpp"

namespace sdrekit {
namespace {

/// Freezes a continuous problem and samples it, with its first so many inputs held.
class Sampler {
 public:
  Sampler(const LqProblem& problem, double step, Index held)
      : problem_(problem),
        step_(step),
        a_(problem.states(), problem.states()),
        b_(problem.states(), held),
        q_(a_.rows(), a_.cols()),
        r_(held, held),
        sampling_(problem.states(), held) {}

  bool prepare(const Point& at) {
    changes_.begin(at.conditions);
    if (changes_.affects(problem_.a)) problem_.a->evaluate(at, a_);
    if (changes_.affects(problem_.q)) evaluate_symmetric(*problem_.q, at, q_);
    if (b_.cols() > 0 && changes_.affects(problem_.b)) problem_.b->evaluate(at, b_);
    if (b_.cols() > 0 && changes_.affects(problem_.r)) evaluate_symmetric(*problem_.r, at, r_);
    changes_.finish();
    return sampling_.compute(a_, b_, q_, r_, step_ * at.conditions.stretch);
  }
  [[nodiscard]] const Sampling& sampling() const { return sampling_; }

 private:
  LqProblem problem_;
  double step_;
  Matrix a_, b_, q_, r_;
  Sampling sampling_;
  ChangeWatch changes_;
};

LqProblem sample(const LqProblem& problem, double step, Index held) {
  const auto sampler = std::make_shared<Sampler>(problem, step, held);
  const Matrix *increment = &sampler->sampling().increment(),
               *weight = &sampler->sampling().weight();
  const Dependence dependence = joint_dependence({problem.a, problem.b, problem.q, problem.r});
  // A block of the result, in the name and shape of a continuous coefficient.
  const auto part = [&](const FunctionPtr& like, const Matrix* whole, Index row, Index col) {
    return std::make_shared<ComputedMatrix>(
        like->name(), like->rows(), like->cols(), dependence,
        [sampler, whole, row, col](const Point& /*at*/, Out value) {
          value = whole->block(row, col, value.rows(), value.cols());
        });
  };
  const Index n = problem.states();
  LqProblem result = problem;
  result.time = Time::discrete;
  result.shift = 1.0;
  result.prepare = [sampler](const Point& at) { return sampler->prepare(at); };
  result.a = part(problem.a, increment, 0, 0);
  result.q = part(problem.q, weight, 0, 0);
  if (held == 0) return result;
  result.b = part(problem.b, increment, 0, n);
  result.s = part(problem.b, weight, 0, n);
  result.r = part(problem.r, weight, n, n);
  return result;
}

}  // namespace

LqProblem sampled(const LqProblem& problem, double step) {
  return sample(problem, step, problem.b->cols());
}

/// A reading has the variance of the noise's mean over a sample.
LqProblem sampled_readings(const LqProblem& problem, double step) {
  LqProblem result = sample(problem, step, 0);
  const FunctionPtr& v = problem.r;
  result.r = std::make_shared<ComputedMatrix>(v->name(), v->rows(), v->cols(), v->dependence(),
                                              [v, step](const Point& at, Out value) {
                                                v->evaluate(at, value);
                                                value /= step;
                                              });
  return result;
}

}  // namespace sdrekit
