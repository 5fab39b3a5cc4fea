#include "xbabel/state/announced_file.hpp"

#include <fcntl.h>
#include <spdlog/spdlog.h>
#include <sys/stat.h>

#include "xbabel/net/text.hpp"
#include "xbabel/state/files.hpp"

namespace xbabel::state {
namespace {

// A slot holds the kind, the IP version, the two lengths, and the two addresses in 16 bytes each.
constexpr std::size_t slot_size = 36;
constexpr std::string_view announced_header = "xbabel: announced pairs, version 1.\n";
static_assert(announced_header.size() == slot_size);
constexpr const char* announced_name = "announced";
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

std::vector<babel::AnnouncedPair> read_pairs(int file, std::size_t size) {
    if (size % slot_size != 0 || size / slot_size > max_slots) throw std::runtime_error("its size is wrong");
    std::vector<babel::AnnouncedPair> pairs;
    std::vector<std::uint8_t> page(2048 * slot_size);
    for (std::size_t offset = 0; offset < size; offset += page.size()) {
        const std::size_t wanted = std::min(page.size(), size - offset);
        if (::pread(file, page.data(), wanted, static_cast<off_t>(offset)) != static_cast<ssize_t>(wanted))
            throw std::runtime_error("it cannot be read whole");
        if (offset == 0 && !std::equal(announced_header.begin(), announced_header.end(), page.begin()))
            throw std::runtime_error("its first line is not that of version 1");
        for (std::size_t at = offset == 0 ? slot_size : 0; at < wanted; at += slot_size)
            pairs.push_back(pair_in(std::span(page).subspan(at, slot_size)));
    }
    return pairs;
}

}  // namespace

struct AnnouncedFile::Slots {
    void write(const std::filesystem::path& path) {
        std::unique_lock lock(mutex);
        auto changes = std::exchange(unwritten, {});
        lock.unlock();
        const std::string partial = path.string() + ".partial";
        try {
            if (!file) create(partial);
            write_runs(changes);
            if (is_partial) std::filesystem::rename(partial, path);
            is_partial = false;
        } catch (const std::system_error&) {
            if (!is_partial) is_partial = ::rename(path.c_str(), partial.c_str()) == 0;
            lock.lock();
            unwritten.merge(changes);
            throw;
        }
    }

    void create(const std::string& partial) {
        is_partial = true;
        net::Descriptor made(
            ::open(partial.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600));
        if (!made) throw std::system_error(errno, std::generic_category());
        write_at(made.get(), 0, announced_header);
        file = std::move(made);
    }

    // Slots that follow each other, as those of a new table do, share one write.
    void write_runs(const std::map<std::size_t, Slot>& changes) const {
        std::string run;
        for (auto each = changes.begin(); each != changes.end();) {
            const std::size_t number = each->first;
            run.append(each->second.begin(), each->second.end());
            if (++each != changes.end() && each->first == number + 1) continue;
            write_at(file.get(), (number + 2) * slot_size - run.size(), run);
            run.clear();
        }
    }

    net::Descriptor file;
    bool is_partial = false;
    std::mutex mutex;
    std::map<std::size_t, Slot> unwritten;
};

AnnouncedFile::AnnouncedFile(Directory& directory)
    : directory_(directory), slots_(std::make_shared<Slots>()) {}

std::optional<std::vector<babel::AnnouncedPair>> AnnouncedFile::load() {
    const auto path = directory_.path() / announced_name;
    slots_ = std::make_shared<Slots>();
    net::Descriptor file(::open(path.c_str(), O_RDWR | O_NOFOLLOW | O_CLOEXEC));
    try {
        if (struct stat status{}; file && ::fstat(file.get(), &status) == 0 && status.st_size != 0) {
            auto pairs = read_pairs(file.get(), static_cast<std::size_t>(status.st_size));
            slots_->file = std::move(file);
            return pairs;
        }
    } catch (const std::runtime_error& error) {
        spdlog::warn("starting without the list of announced pairs, since {} is corrupt or unreadable: {}",
                     net::printable(path.string()), error.what());
    }
    write_soon();
    return std::nullopt;
}

void AnnouncedFile::save(std::span<const babel::AnnouncedChange> changes) {
    if (changes.empty()) return;
    const std::scoped_lock lock(slots_->mutex);
    for (const auto& [number, value] : changes) slots_->unwritten[number] = slot_of(value);
    write_soon();
}

void AnnouncedFile::write_soon() {
    directory_.save(announced_name,
                    [slots = slots_](const std::filesystem::path& path) { slots->write(path); });
}

}  // namespace xbabel::state
