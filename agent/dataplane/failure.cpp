#include "failure.hpp"

#include <string>
#include <system_error>

namespace xbabel::dataplane {

int checked(int result, const char* doing) {
    if (result >= 0) return result;
    std::string what = std::string("cannot ") + doing;
    if (result == -EPERM || result == -EACCES) {
        what += " (the fast path needs CAP_BPF, CAP_NET_ADMIN, CAP_PERFMON and the bpf system call)";
    }
    throw std::system_error(-result, std::generic_category(), what);
}

}  // namespace xbabel::dataplane
