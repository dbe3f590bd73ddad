// A controller that Python threads may share without harm.
#pragma once

#include <atomic>
#include <stdexcept>
#include <utility>

#include "sdrekit/control/controller.hpp"

namespace sdrekit::bindings {

struct GuardedController {
  GuardedController(const Plant& plant, ControllerSettings settings, bool native)
      : controller(plant, std::move(settings)), x(plant.states()), native(native) {}

  Controller controller;
  Vector x;
  Outcome last;
  bool native;  ///< no Python function in the plant
  std::atomic<bool> busy{false};
};

/// Holds a controller for one call, and refuses a second caller.
class Exclusive {
 public:
  explicit Exclusive(GuardedController& guarded) : busy_(guarded.busy) {
    if (busy_.exchange(true, std::memory_order_acquire)) {
      throw std::runtime_error(
          "this controller is in use by another thread or by one of its own functions; give each "
          "thread its own Controller");
    }
  }
  Exclusive(const Exclusive&) = delete;
  Exclusive& operator=(const Exclusive&) = delete;
  ~Exclusive() { busy_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool>& busy_;
};

}  // namespace sdrekit::bindings
