#include "failure.hpp"

#include <string>
#include <system_error>

namespace xbabel::dataplane {

int checked(int result, const char* doing) {
    if (result >= 0) return result;
    std::string what = std::string("cannot ") + doing;
    // Without CAP_PERFMON, the verifier refuses the program with any of the last three.
    if (result == -EPERM || result == -EACCES || result == -EFAULT || result == -E2BIG) {
        what +=
            " (the fast path needs Linux 6.1, CAP_BPF, CAP_NET_ADMIN, CAP_PERFMON and the bpf system call; "
            "log level debug shows details)";
    }
    throw std::system_error(-result, std::generic_category(), what);
}

}  // namespace xbabel::dataplane
