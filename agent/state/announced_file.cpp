#include "xbabel/state/announced_file.hpp"

#include <fcntl.h>
#include <spdlog/spdlog.h>
#include <sys/stat.h>

#include "xbabel/net/text.hpp"

namespace xbabel::state {
namespace {

// A slot holds the kind, the IP version, the two lengths, and the two addresses in 16 bytes each.
constexpr std::size_t slot_size = 36;
constexpr std::string_view announced_header = "xbabel: announced pairs, version 1.\n";
static_assert(announced_header.size() == slot_size);
constexpr std::size_t max_slots = 16 << 20;

using Slot = std::array<std::uint8_t, slot_size>;

Slot slot_of(const babel::AnnouncedPair& announced) {
    if (announced.kind == babel::AnnouncedPair::Kind::none) return {};
    const net::PrefixPair& pair = announced.pair;
    Slot slot = {static_cast<std::uint8_t>(announced.kind),
                 static_cast<std::uint8_t>(pair.family() == net::Family::ipv4 ? 4 : 6),
                 static_cast<std::uint8_t>(pair.dst().length()),
                 static_cast<std::uint8_t>(pair.src().length())};
    std::ranges::copy(pair.dst().address().bytes(), slot.begin() + 4);
    std::ranges::copy(pair.src().address().bytes(), slot.begin() + 20);
    return slot;
}

babel::AnnouncedPair pair_in(std::span<const std::uint8_t> slot) {
    const auto kind = static_cast<babel::AnnouncedPair::Kind>(slot[0]);
    if (kind == babel::AnnouncedPair::Kind::none) return {};
    const net::Family family = slot[1] == 4 ? net::Family::ipv4 : net::Family::ipv6;
    if (kind > babel::AnnouncedPair::Kind::relayed || (slot[1] != 4 && slot[1] != 6) ||
        std::max(slot[2], slot[3]) > net::address_bits(family)) {
        throw std::runtime_error("a slot is not valid");
    }
    return {{{{family, slot.subspan(4, 16)}, slot[2]}, {{family, slot.subspan(20, 16)}, slot[3]}}, kind};
}

}  // namespace

std::optional<std::vector<babel::AnnouncedPair>> AnnouncedFile::load() {
    // StateStore reports a directory that cannot be written.
    file_ = net::Descriptor(::open(path_.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600));
    struct stat status {};
    if (!file_ || ::fstat(file_.get(), &status) != 0) return std::nullopt;
    try {
        if (status.st_size != 0) return read(static_cast<std::size_t>(status.st_size));
    } catch (const std::runtime_error& error) {
        spdlog::warn("starting without the list of announced pairs, since {} is corrupt or unreadable: {}",
                     net::printable(path_.string()), error.what());
    }
    if (::ftruncate(file_.get(), 0) == 0)
        write(0, {reinterpret_cast<const std::uint8_t*>(announced_header.data()), slot_size});
    return std::nullopt;
}

std::vector<babel::AnnouncedPair> AnnouncedFile::read(std::size_t size) const {
    if (size % slot_size != 0 || size / slot_size > max_slots) throw std::runtime_error("its size is wrong");
    std::vector<babel::AnnouncedPair> pairs;
    std::vector<std::uint8_t> page(2048 * slot_size);
    for (std::size_t offset = 0; offset < size; offset += page.size()) {
        const std::size_t wanted = std::min(page.size(), size - offset);
        if (::pread(file_.get(), page.data(), wanted, static_cast<off_t>(offset)) !=
            static_cast<ssize_t>(wanted))
            throw std::runtime_error("it cannot be read whole");
        if (offset == 0 && !std::equal(announced_header.begin(), announced_header.end(), page.begin()))
            throw std::runtime_error("its first line is not that of version 1");
        for (std::size_t at = offset == 0 ? slot_size : 0; at < wanted; at += slot_size)
            pairs.push_back(pair_in(std::span(page).subspan(at, slot_size)));
    }
    return pairs;
}

// Slots that follow each other, as those of a new table do, share one write.
void AnnouncedFile::save(std::span<const babel::AnnouncedChange> changes) {
    std::vector<std::uint8_t> run;
    for (std::size_t index = 0; index < changes.size(); ++index) {
        const auto& [number, value] = changes[index];
        std::ranges::copy(slot_of(value), std::back_inserter(run));
        if (index + 1 < changes.size() && changes[index + 1].slot == number + 1) continue;
        write((std::size_t{number} + 2) * slot_size - run.size(), run);
        run.clear();
    }
}

void AnnouncedFile::write(std::size_t offset, std::span<const std::uint8_t> bytes) {
    if (!file_) return;
    errno = ENOSPC;  // what a short write means
    if (::pwrite(file_.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset)) == std::ssize(bytes))
        return;
    spdlog::warn("cannot write {}: {}. A prefix that the next restart drops will be retracted late",
                 net::printable(path_.string()), std::strerror(errno));
    ::unlink(path_.c_str());
    file_ = {};
}

}  // namespace xbabel::state
