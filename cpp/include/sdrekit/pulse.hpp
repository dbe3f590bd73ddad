// Lets the caller of a long solve see that it is alive, and stop it.
#pragma once

#include <functional>
#include <utility>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// For its lifetime, `pulse` on this thread calls the listener, which may throw.
class PulseScope : Pinned {
 public:
  explicit PulseScope(std::function<void()> listener)
      : listener_(std::move(listener)), outer_(std::exchange(innermost(), this)) {}
  ~PulseScope() { innermost() = outer_; }

 private:
  friend void pulse();
  static const PulseScope*& innermost() {
    static thread_local const PulseScope* scope = nullptr;
    return scope;
  }

  std::function<void()> listener_;
  const PulseScope* outer_;
};

inline void pulse() {
  if (const PulseScope* scope = PulseScope::innermost()) scope->listener_();
}

}  // namespace sdrekit
