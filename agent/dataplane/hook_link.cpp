// BPF links and their pins. Nothing is opened by its id, which would need CAP_SYS_ADMIN.
#include "hook_link.hpp"

#include <bpf/bpf.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <charconv>

#include "libbpf.hpp"
#include "xbabel/dataplane/hook.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::dataplane {
namespace {

constexpr std::string_view pin_version = "-v1-";

template <typename Info>
Info object_info(int fd) {
    Info info;
    std::memset(&info, 0, sizeof(info));
    std::uint32_t size = sizeof(info);
    bpf_obj_get_info_by_fd(fd, &info, &size);
    return info;
}

}  // namespace

std::uint32_t id_of_program(int program) { return object_info<bpf_prog_info>(program).id; }

std::optional<std::vector<std::uint32_t>> tcx_programs(std::uint32_t ifindex, int attach_type) {
    std::vector<std::uint32_t> ids(64);  // the kernel's limit
    auto count = static_cast<std::uint32_t>(ids.size());
    if (bpf_prog_query(static_cast<int>(ifindex), static_cast<bpf_attach_type>(attach_type), 0, nullptr,
                       ids.data(), &count) != 0) {
        return std::nullopt;
    }
    ids.resize(count);
    return ids;
}

std::optional<std::string> Pins::prepare() const {
    const std::string name = net::printable(directory_.string());
    struct statfs filesystem {};
    auto existing = std::filesystem::absolute(directory_);
    while (::statfs(existing.c_str(), &filesystem) != 0 && existing.has_relative_path()) {
        existing = existing.parent_path();
    }
    if (static_cast<std::uint32_t>(filesystem.f_type) != BPF_FS_MAGIC) {
        return fmt::format(
            "{} is not in a BPF file system; run `mount -t bpf bpf /sys/fs/bpf` or set \"pin_dir\"", name);
    }
    std::error_code error;
    if (std::filesystem::create_directories(directory_, error)) ::chmod(directory_.c_str(), 0700);
    if (!error && ::access(directory_.c_str(), W_OK) != 0) error.assign(errno, std::generic_category());
    if (!error) return std::nullopt;
    return fmt::format("cannot write to {}: {}; make it writable or set \"pin_dir\"", name, error.message());
}

void Pins::lock() {
    lock_ = net::Descriptor(::open(directory_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!lock_ || ::flock(lock_.get(), LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK) return;
    throw InUse(fmt::format("another xbabel is using {}; stop it, or give this one its own \"pin_dir\"",
                            net::printable(directory_.string())));
}

std::filesystem::path Pins::path_of(std::string_view hook, std::uint32_t ifindex) const {
    return directory_ / fmt::format("{}{}{}", hook, pin_version, ifindex);
}

std::set<std::uint32_t> Pins::interfaces() const {
    std::set<std::uint32_t> indexes;
    std::error_code absent;
    for (const auto& entry : std::filesystem::directory_iterator(directory_, absent)) {
        const std::string name = entry.path().filename();
        const std::size_t at = name.find(pin_version);
        std::uint32_t index = 0;
        if (at == std::string::npos) continue;
        std::from_chars(name.data() + at + pin_version.size(), name.data() + name.size(), index);
        if (index != 0) indexes.insert(index);
    }
    return indexes;
}

void Pins::remove_if_empty() const {
    struct statfs filesystem {};
    if (::statfs(directory_.c_str(), &filesystem) == 0 &&
        static_cast<std::uint32_t>(filesystem.f_type) == BPF_FS_MAGIC) {
        ::rmdir(directory_.c_str());
    }
}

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
