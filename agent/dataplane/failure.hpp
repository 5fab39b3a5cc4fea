// Turns the result of a libbpf call into an exception that says what was being done.
#pragma once

namespace xbabel::dataplane {

// Returns `result` unless it is a negative errno, for which it throws std::system_error.
int checked(int result, const char* doing);

}  // namespace xbabel::dataplane
