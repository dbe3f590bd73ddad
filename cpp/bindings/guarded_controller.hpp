// A controller and an observer that Python threads may share without harm.
#pragma once

#include <array>
#include <atomic>
#include <stdexcept>
#include <utility>

#include "sdrekit/control/estimator.hpp"
#include "sdrekit/control/regulator.hpp"
#include "sdrekit/status.hpp"

namespace sdrekit::bindings {

struct GuardedController {
  GuardedController(const Model& plant, RegulatorOptions options, bool native)
      : controller(plant, std::move(options)), x(plant.states()), native(native) {}

  Regulator controller;
  Vector x;
  double time = 0.0;  ///< of the last step
  bool native;        ///< no Python function in the plant
  std::atomic<bool> busy{false};
};

struct GuardedObserver {
  std::shared_ptr<Estimator> estimator;
  Vector y, u;
  Result last;
  std::atomic<bool> busy{false};
};

inline void set_parameters(const Model& plant, const Vector& values) {
  require(plant.parameters && plant.parameters->size() == values.size(),
          "the parameters have the wrong length");
  *std::const_pointer_cast<Vector>(plant.parameters) = values;
}

using Counts = std::array<std::int64_t, 8>;

inline Counts counts_of(const Stats& s, std::int64_t held) {
  return {s.solves,      s.iterations, s.factorisations, s.restarts,
          s.cold_solves, s.inexact,    s.uncertified,    held};
}

/// Holds either for one call, and refuses a second caller.
class Exclusive : Pinned {
 public:
  explicit Exclusive(GuardedController& guarded)
      : Exclusive(guarded.busy, "controller", "Controller") {}
  explicit Exclusive(GuardedObserver& guarded) : Exclusive(guarded.busy, "observer", "Observer") {}
  ~Exclusive() { busy_.store(false, std::memory_order_release); }

 private:
  Exclusive(std::atomic<bool>& busy, const char* name, const char* kind) : busy_(busy) {
    if (!busy_.exchange(true, std::memory_order_acquire)) return;
    throw std::runtime_error(
        std::string("this ") + name +
        " is in use by another thread or by one of its own functions; give each thread its own " +
        kind);
  }

  std::atomic<bool>& busy_;
};

}  // namespace sdrekit::bindings
