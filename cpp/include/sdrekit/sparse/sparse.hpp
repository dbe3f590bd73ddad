// Sparse matrices, and the limit on the memory that their factors may take.
#pragma once

#include <Eigen/SparseCore>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "sdrekit/pulse.hpp"
#include "sdrekit/types.hpp"

namespace sdrekit {

/// By columns, and compressed.
using Sparse = Eigen::SparseMatrix<double>;

template <class Visitor>
void for_each_entry(const Sparse& matrix, Visitor visit) {
  for (Index j = 0; j < matrix.cols(); ++j) {
    for (Sparse::InnerIterator entry(matrix, j); entry; ++entry)
      visit(entry.row(), j, entry.value());
  }
}

/// Each index's place in a reverse Cuthill–McKee order, which keeps the entries of some square
/// matrices near the diagonal; and how far from it they then lie.
std::pair<std::vector<Index>, Index> find_band(const std::vector<const Sparse*>& matrices);

class TooLargeError : public std::length_error {
 public:
  using std::length_error::length_error;
};

/// Throws TooLargeError if so many bytes exceed the limit. `advice` ends the message.
void require_memory(double bytes, double limit, const std::string& what, const std::string& advice);

}  // namespace sdrekit
