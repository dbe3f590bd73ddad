#include "sdrekit/control/capabilities.hpp"

#include <vector>

namespace sdrekit {
namespace {

/// None of the `parts` can be had with any of the features that it `lacks`.
struct Limitation {
  std::vector<std::string> parts, lacks;
  std::string message;  ///< with {part} and {lack} for those
};

const std::vector<Limitation>& limitations() {
  const std::string direct = "method 'direct'", offline = "method 'offline-online'",
                    matrix_free = "method 'matrix-free'", low_rank = "method 'low-rank'",
                    corrected = "feedback='corrected'",
                    general = "an f that is not affine in u, or is not recorded";
  const std::string forms_no_p =
      "{lack} is not available with {part}, which never forms P or a dense closed loop. Use "
      "'newton-kleinman'";
  static const std::vector<Limitation> table{
      {{matrix_free, low_rank},
       {corrected, "on_failure='hold'", "angles", "max_iterations", "an A(x) that is found from f",
        "discrete time", "store_P", "integrator='adaptive'", "P"},
       forms_no_p},
      {{matrix_free}, {"K"}, forms_no_p},
      {{matrix_free},
       {"attenuation"},
       "{lack} is not available with {part}; use 'low-rank' or 'newton-kleinman'"},
      {{"discrete time"}, {offline, corrected}, "{lack} is not available in discrete time"},
      {{"attenuation"}, {offline, corrected}, "{lack} is not available with attenuation"},
      {{"attenuation"},
       {"max_iterations"},
       "{lack} is not available with attenuation, since an unfinished solve cannot tell that gamma "
       "is too small"},
      {{direct, offline},
       {"max_iterations"},
       "{lack} applies to method 'newton-kleinman' only, and not to {part}"},
      {{offline},
       {"a B that varies", "a Q that varies", "an R that varies"},
       "{part} needs constant B, Q and R, got {lack}; use 'newton-kleinman'. The B of an f(x, u) "
       "counts as constant only with native=True"},
      {{offline},
       {corrected},
       "{lack} needs the exact P(x), which {part} does not compute; use 'newton-kleinman'"},
      {{offline},
       {"trajectory"},
       "{part} expands P about one state, so it cannot follow a trajectory; use 'newton-kleinman'"},
      {{general, "quaternions"},
       {offline, corrected, "the analysis"},
       "{lack} is not available with {part}"},
      {{"quaternions"}, {"about", "mass"}, "{lack} is not available with {part}"},
      {{"a horizon"},
       {direct, offline, matrix_free, low_rank, corrected, "on_failure='hold'", "attenuation",
        "store_P"},
       "{lack} is not available with a horizon"},
      {{"export_c"},
       {offline, matrix_free, low_rank, corrected, "form='secant'"},
       "{lack} cannot be exported to C"},
  };
  return table;
}

std::string filled(std::string text, const std::string& place, const std::string& value) {
  const std::size_t start = text.find(place);
  return start == std::string::npos ? text : text.replace(start, place.size(), value);
}

}  // namespace

std::string find_conflict(const Features& features) {
  for (const auto& [parts, lacks, message] : limitations()) {
    for (const std::string& part : parts) {
      if (features.count(part) == 0) continue;
      for (const std::string& lack : lacks) {
        if (features.count(lack) > 0)
          return filled(filled(message, "{part}", part), "{lack}", lack);
      }
    }
  }
  return {};
}

}  // namespace sdrekit
