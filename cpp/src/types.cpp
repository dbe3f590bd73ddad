#include "sdrekit/types.hpp"

namespace sdrekit {

template <int World, int Major, bool IsWidelyAligned>
bool library_was_built_with_this_eigen() {
  return true;
}

template bool library_was_built_with_this_eigen<EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION,
                                                (EIGEN_MAX_ALIGN_BYTES > 16)>();

}  // namespace sdrekit
