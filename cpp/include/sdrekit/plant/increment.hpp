// A map as a plant whose rate is x⁺ − x.
#pragma once

#include "sdrekit/plant/model.hpp"

namespace sdrekit {

/// Its equilibria are the map's fixed points, so that targets need no second search. Its form
/// `about` stays that of the map. A continuous plant is returned as it is.
Model increment_of(Model model);

}  // namespace sdrekit
