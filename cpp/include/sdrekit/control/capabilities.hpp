// What works with what. Every refusal, and the manual's table, comes from here.
#pragma once

#include <set>
#include <string>

namespace sdrekit {

/// Methods, options, kinds of plant and uses, each in the words by which a user knows it.
using Features = std::set<std::string>;

/// Why two of them cannot be had together; empty if all can.
std::string find_conflict(const Features& features);

}  // namespace sdrekit
