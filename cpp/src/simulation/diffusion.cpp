#include "sdrekit/simulation/diffusion.hpp"

#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {

Diffusion::Diffusion(FunctionPtr g, Layout layout) : g_(std::move(g)), layout_(layout) {
  require(g_ && (layout != Layout::diagonal || g_->cols() == 1),
          "diffusion must be a matrix, or a column for its diagonal");
  normals_.resize(layout == Layout::diagonal ? g_->rows() : g_->cols());
  if (layout != Layout::sparse) dense_.resize(g_->rows(), g_->cols());
}

void Diffusion::apply(const Point& at, VectorOut result) {
  if (layout_ == Layout::sparse) {
    if (!is_known_) g_->evaluate_sparse(at, sparse_);
    result.noalias() = sparse_ * normals_;
  } else {
    if (!is_known_) g_->evaluate(at, dense_);
    if (layout_ == Layout::diagonal) {
      result = dense_.col(0).cwiseProduct(normals_);
    } else {
      product(Form::nn, dense_, normals_, result);
    }
  }
  is_known_ = g_->is_constant();
}

}  // namespace sdrekit
