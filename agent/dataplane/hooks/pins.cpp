#include "xbabel/dataplane/pins.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <charconv>

#include "xbabel/net/text.hpp"

namespace xbabel::dataplane {
namespace {

constexpr std::string_view pin_version = "-v1-";

}  // namespace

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

}  // namespace xbabel::dataplane
