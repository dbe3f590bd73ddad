// A map as a plant whose rate is x⁺ − x.
#pragma once

#include "sdrekit/plant/plant.hpp"

namespace sdrekit {

/// M(x) + shift·I.
FunctionPtr add_to_diagonal(FunctionPtr square, double shift);

/// Its equilibria are the map's fixed points, so that targets need no second search.
Plant increment_of(const Plant& map);

}  // namespace sdrekit
