// Balances a pendulum at 1 kHz, with bounded work per step and no Python.
#include <cmath>
#include <iostream>
#include <memory>
#include <sdrekit/control/controller.hpp>

namespace sk = sdrekit;

namespace {

constexpr double kGravity = 9.81, kStep = 1e-3;

sk::Plant pendulum() {
  const auto a = [](sk::VectorIn x, sk::Out value) {
    value << 0, 1, kGravity * (x[0] == 0 ? 1 : std::sin(x[0]) / x[0]), 0;
  };
  return {std::make_shared<sk::CallableMatrix>("A(x)", 2, 2, a),
          std::make_shared<sk::ConstantMatrix>("B", sk::Matrix{{0}, {1}}),
          std::make_shared<sk::ConstantMatrix>("Q", sk::Matrix::Identity(2, 2)),
          std::make_shared<sk::ConstantMatrix>("R", sk::Matrix::Identity(1, 1))};
}

int balance() {
  sk::ControllerSettings settings;
  settings.max_iterations = 4;
  sk::Controller controller(pendulum(), settings);

  sk::Vector x{{2.0, 0.0}};  // the angle from upright, and its rate
  for (int step = 0; step < 10'000; ++step) {
    const sk::Outcome outcome = controller.step(x);
    if (!outcome.has_result() || outcome.status == sk::Status::uncertified) {
      std::cerr << sk::describe(outcome) << '\n';
      return 1;
    }
    x[1] += kStep * (kGravity * std::sin(x[0]) + controller.input()[0]);
    x[0] += kStep * x[1];
  }
  std::cout << "angle after 10 s: " << x[0] << " rad, with " << controller.stats().iterations
            << " corrections of P\n";
  return std::abs(x[0]) < 1e-6 ? 0 : 1;
}

}  // namespace

int main() {
  try {
    return balance();
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
