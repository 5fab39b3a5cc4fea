// A BPF link, for XDP or tcx. Nothing is opened by its id, which would need CAP_SYS_ADMIN.
#pragma once

#include <filesystem>

#include "xbabel/net/descriptor.hpp"

namespace xbabel::dataplane {

// Methods that return int give 0 or an errno value.
class PinnedLink {
public:
    // Adopts what is pinned at `pin`, if that is still attached. With an empty path, nothing is pinned.
    PinnedLink(std::filesystem::path pin, std::uint32_t ifindex, int attach_type);

    bool is_open() const { return static_cast<bool>(link_); }
    // Lets go of a link that someone detached, and renews a pin that someone removed. False for the former.
    bool verify();
    // Attaches, or replaces the program in one step.
    int run(int program);
    void detach();
    std::uint32_t program_id() const;

private:
    std::filesystem::path pin_;
    std::uint32_t ifindex_;
    int attach_type_;
    net::Descriptor link_;
    bool pinned_ = false;
};

}  // namespace xbabel::dataplane
