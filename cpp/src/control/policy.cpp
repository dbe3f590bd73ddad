#include "sdrekit/control/policy.hpp"

#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

class SdrePolicy final : public Policy {
 public:
  explicit SdrePolicy(Solver& solver) : Policy(nullptr), solver_(solver) {}

  Result update(const Point& at) override { return solver_.solve(at); }
  Result control(VectorIn z, VectorOut v) override {
    solver_.control(z, v);
    return {};
  }
  void apply_gain(VectorIn z, VectorOut v) override { solver_.control(z, v); }
  void copy_gain(Out k) const override { solver_.copy_gain(k); }
  [[nodiscard]] const Matrix* p() const override { return solver_.p(); }

 private:
  Solver& solver_;
};

class HoldingPolicy final : public Policy {
 public:
  HoldingPolicy(std::unique_ptr<Policy> inner, ControlMemory& memory)
      : Policy(std::move(inner)), memory_(memory) {}

  Result update(const Point& at) override {
    const Result result = Policy::update(at);
    is_holding_ = result.failed() && memory_.has_gain;
    if (is_holding_) return {Accuracy::held, Evidence::none};
    if (result.is_stabilising()) {
      memory_.p = *Policy::p();
      Policy::copy_gain(memory_.gain);
      memory_.has_gain = true;
    }
    return result;
  }
  Result control(VectorIn z, VectorOut v) override {
    if (!is_holding_) return Policy::control(z, v);
    apply_gain(z, v);
    return {};
  }
  void apply_gain(VectorIn z, VectorOut v) override {
    is_holding_ ? product(Form::nn, memory_.gain, z, v, -1.0) : Policy::apply_gain(z, v);
  }
  void copy_gain(Out k) const override {
    if (is_holding_) {
      k = memory_.gain;
    } else {
      Policy::copy_gain(k);
    }
  }
  [[nodiscard]] const Matrix* p() const override { return is_holding_ ? &memory_.p : Policy::p(); }

 private:
  ControlMemory& memory_;
  bool is_holding_ = false;
};

class CorrectedPolicy final : public Policy {
 public:
  CorrectedPolicy(std::unique_ptr<Policy> inner, const ContinuousSolver& solver, HjbResidual& hjb)
      : Policy(std::move(inner)), solver_(solver), hjb_(hjb) {}

  Result update(const Point& at) override {
    Result result = Policy::update(at);
    has_solution_ = result.accuracy != Accuracy::held;
    result.evidence = Evidence::none;  // the certificate is of v = −Kz
    return result;
  }
  Result control(VectorIn z, VectorOut v) override {
    if (!has_solution_) return Policy::control(z, v);
    const Result result = hjb_.evaluate(solver_, z);
    v = hjb_.control();
    return result;
  }

 private:
  const ContinuousSolver& solver_;
  HjbResidual& hjb_;
  bool has_solution_ = false;
};

}  // namespace

std::unique_ptr<Policy> sdre_policy(Solver& solver) { return std::make_unique<SdrePolicy>(solver); }

std::unique_ptr<Policy> holding_policy(std::unique_ptr<Policy> inner, ControlMemory& memory) {
  require(inner->p() != nullptr, "on_failure 'hold' needs a solver that holds P");
  return std::make_unique<HoldingPolicy>(std::move(inner), memory);
}

std::unique_ptr<Policy> corrected_policy(std::unique_ptr<Policy> inner,
                                         const ContinuousSolver& solver, HjbResidual& hjb) {
  return std::make_unique<CorrectedPolicy>(std::move(inner), solver, hjb);
}

}  // namespace sdrekit
