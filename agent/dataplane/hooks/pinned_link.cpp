#include "xbabel/dataplane/pinned_link.hpp"

#include <sys/resource.h>
#include <sys/stat.h>

#include "loading/libbpf.hpp"

namespace xbabel::dataplane {
namespace {

// Links may be many, and must leave descriptors for clients, state files and netlink. The lowest free number
// shows how many are in use.
bool can_spare_descriptor() {
    constexpr rlim_t reserve = 128;
    rlimit limit{};
    const net::Descriptor lowest(::dup(STDERR_FILENO));
    return (lowest || errno != EMFILE) && (::getrlimit(RLIMIT_NOFILE, &limit) != 0 || !lowest ||
                                           static_cast<rlim_t>(lowest.get()) + reserve < limit.rlim_cur);
}

}  // namespace

PinnedLink::PinnedLink(std::filesystem::path pin, std::uint32_t ifindex, int attach_type)
    : pin_(std::move(pin)),
      ifindex_(ifindex),
      attach_type_(attach_type),
      link_(bpf_obj_get(pin_.c_str())),
      pinned_(link_) {
    verify();
}

bool PinnedLink::verify() {
    if (!link_) return true;
    // The index is at the same place for tcx, and is 0 once the link is detached or the device has gone.
    if (object_info<bpf_link_info>(link_.get()).xdp.ifindex != ifindex_) {
        detach();
        return false;
    }
    if (pinned_ && ::access(pin_.c_str(), F_OK) != 0) {
        ::mkdir(pin_.parent_path().c_str(), 0700);
        bpf_obj_pin(link_.get(), pin_.c_str());
    }
    return true;
}

int PinnedLink::run(int program) {
    if (link_) {
        if (program_id() == id_of_program(program)) return 0;
        if (bpf_link_update(link_.get(), program, nullptr) == 0) return 0;
        // A driver may refuse the new program. The old one must not go on with tables that nobody keeps.
        detach();
    }
    if (!can_spare_descriptor()) return EMFILE;
    bpf_link_create_opts options;
    clear_options(options);
    constexpr std::uint32_t driver_mode = 1U << 2U;  // XDP_FLAGS_DRV_MODE: never the generic hook
    if (attach_type_ == BPF_XDP) options.flags = driver_mode;
    constexpr std::uint32_t first =
        1U << 3U;  // BPF_F_BEFORE: no other program can hide a packet from the learner
    if (attach_type_ == tcx_egress) options.flags = first;
    const int fd = bpf_link_create(program, static_cast<int>(ifindex_),
                                   static_cast<bpf_attach_type>(attach_type_), &options);
    if (fd < 0) return -fd;
    link_ = net::Descriptor(fd);
    // Without a pin the link ends with the agent, and the kernel's routes carry on.
    pinned_ = !pin_.empty() && bpf_obj_pin(fd, pin_.c_str()) == 0;
    return 0;
}

// Removing the pin alone would detach the link some time later.
void PinnedLink::detach() {
    if (!link_) return;
    bpf_link_detach(link_.get());
    if (pinned_) ::unlink(pin_.c_str());
    link_ = {};
    pinned_ = false;
}

std::uint32_t PinnedLink::program_id() const {
    return link_ ? object_info<bpf_link_info>(link_.get()).prog_id : 0;
}

}  // namespace xbabel::dataplane
