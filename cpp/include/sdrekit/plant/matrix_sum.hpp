// The native forms: M(x) = M₀ + Σ fⱼ(x)·Mⱼ, and monomials for the fⱼ.
#pragma once

#include <utility>
#include <vector>

#include "sdrekit/plant/function.hpp"

namespace sdrekit {

/// A column of monomials Π xᵢ^eᵢ, with exact derivatives.
class Monomials final : public MatrixFunction {
 public:
  /// A state, and its exponent of at least 1.
  using Power = std::pair<Index, int>;
  /// A state appears at most once in a monomial.
  Monomials(std::string name, std::vector<std::vector<Power>> monomials);

  void derivative(const Point& at, Index i, Out slope) override;
  void add_gradient(const Point& at, In w, VectorOut gradient) override;

 private:
  void fill(const Point& at, Out value) override;

  std::vector<std::vector<Power>> monomials_;
};

/// M(x) + α·Z(x), each part with its own derivative.
class PerturbedMatrix final : public MatrixFunction {
 public:
  PerturbedMatrix(FunctionPtr base, FunctionPtr change, double weight);

  void refresh(const Point& at) override { base_->refresh(at); }
  void sample(const Point& at, Out value, Out noise) override;
  void derivative(const Point& at, Index i, Out slope) override;
  void add_gradient(const Point& at, In w, VectorOut gradient) override;

 private:
  void fill(const Point& at, Out value) override;

  FunctionPtr base_, change_;
  double weight_;
  Matrix work_;
};

/// M₀ + Σ fⱼ(x)·Mⱼ, with the Mⱼ given by their non-zero entries and the fⱼ as columns of several
/// functions, one under the other.
class MatrixSum final : public MatrixFunction {
 public:
  struct Entry {
    Index term, row, col;
    double value;
  };
  MatrixSum(std::string name, const Sparse& constant, std::vector<Entry> entries,
            std::vector<FunctionPtr> weights);

  void evaluate_operand(const Point& at, Operand& value) override;
  void evaluate_sparse(const Point& at, Sparse& value) override;
  void derivative(const Point& at, Index i, Out slope) override;
  void add_gradient(const Point& at, In w, VectorOut gradient) override;

 private:
  void fill(const Point& at, Out value) override;
  void add_terms(Out value) const;
  void add_terms(const Point& at, const std::vector<Index>& slots, double* stored);
  const Operand& operand();
  void evaluate_weights(const Point& at);

  Sparse constant_;                   // stored on the pattern of the whole sum
  std::unique_ptr<Operand> operand_;  // the same for dense solvers, made at its first use
  std::vector<Entry> entries_;
  std::vector<Index> slots_, operand_slots_;
  std::vector<FunctionPtr> weights_;
  Vector weight_values_;
};

}  // namespace sdrekit
